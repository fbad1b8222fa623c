// A path for rows in memory that are not many more than their columns.
//
// There the algebra on the columns costs more than reading the rows, so penalties are taken one at a time, on
// a copy of the columns that are likely to matter. One pass over all the columns then checks the conditions
// for an optimum at several penalties, and the path goes back to the first that fails (Qian and others,
// 2020).
#pragma once

#include "fit/many/path.hpp"
#include "fit/many/path_search.hpp"

namespace fastlogit {

// The path's penalties must have been chosen.
bool suits_screening(const Source& source, const Path& path);

// What a path starts from.
struct PathStart {
  std::vector<const Training*> sequences;  // of all the rows, and then without each fold
  const Evaluation& null;                  // the fit of the unpenalised columns to all the rows
  double separated_deviance;               // below which the path ends
};

// Fills in the path's points, its end, and each fold's total deviance, and returns the number of points. If a
// fit does not converge, it gives nothing, and the path must be traced in another way.
std::optional<Index> trace_screened(const Source& source, const PathOptions& options, const PathStart& start,
                                    Path& path);

}  // namespace fastlogit
