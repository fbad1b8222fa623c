// Many points on profile likelihoods, sought together so that they share every pass.
//
// Each search takes a quasi-Newton step in the other coefficients and, as Venzon and Moolgavkar (1988) do,
// one in its own at the same time. The profile is at a minimum in the others, so their errors count only
// squared, and on large data two or three passes are enough.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

struct ProfileQuery {
  Index place;
  double z;        // the signed root of the deviance's rise at the bound that is wanted; 0 for the rise at 0
  double* answer;  // which is left as it is if the search does not settle
};

void search_profiles_together(Model& model, const Point& optimum, const std::vector<ProfileQuery>& queries);

}  // namespace fastlogit
