// Compiled once per instruction set, with FASTLOGIT_KERNELS naming the table and FASTLOGIT_LANES its width.
#include "kernels/gram.hpp"
#include "kernels/hash.hpp"
#include "kernels/load.hpp"
#include "kernels/logistic.hpp"
#include "kernels/moments.hpp"
#include "kernels/nodes.hpp"
#include "kernels/scatter.hpp"
#include "kernels/sweep.hpp"

namespace fastlogit {

#define FASTLOGIT_TABLE(isa) FASTLOGIT_TABLE_OF(isa)
#define FASTLOGIT_TABLE_OF(isa)                                             \
  extern const Kernels isa##_kernels;                                       \
  const Kernels isa##_kernels = {#isa,                                      \
                                 {load_rows<double>, load_rows<float>},     \
                                 {load_column<double>, load_column<float>}, \
                                 load_any,                                  \
                                 linear,                                    \
                                 linear_many,                               \
                                 logistic,                                  \
                                 gradient,                                  \
                                 gram,                                      \
                                 dots,                                      \
                                 weighted_rows,                             \
                                 scatter_rows,                              \
                                 sweep,                                     \
                                 advance_moments,                           \
                                 outer_products,                            \
                                 node_losses,                               \
                                 node_residuals,                            \
                                 node_scores,                               \
                                 hash_column};
FASTLOGIT_TABLE(FASTLOGIT_KERNELS)

}  // namespace fastlogit
