# The compiler on Windows. Microsoft's own lacks the vector extension that the kernels are written in.
if(CMAKE_GENERATOR MATCHES "Visual Studio")
  if(NOT CMAKE_GENERATOR_TOOLSET)
    set(CMAKE_GENERATOR_TOOLSET ClangCL CACHE INTERNAL "")
  endif()
else()
  set(CMAKE_CXX_COMPILER clang-cl)
endif()
