// Threads that serve one calling thread for the length of one call. Waking a thread costs far less than
// starting one, and a fit makes many passes.
#pragma once

#include <functional>
#include <memory>

namespace fastlogit {

class Team {
 public:
  // The calling thread's team. Its threads start when they are first needed, sleep between jobs, and end when
  // the last holder lets go of it.
  static std::shared_ptr<Team> hold();

  Team();
  ~Team();

  // Starts threads until there are `count`, or no more are to be had. Returns how many of them it has.
  int recruit(int count);
  // Has thread k call job(k), for each k below `count`, and wakes the last first. The job must not throw, and
  // must last until `finish`.
  void start(int count, const std::function<void(int)>& job);
  // Waits a short time for the job, and says whether it is done.
  bool wait_briefly();
  void finish();
  // This team or, if it is in the middle of a job, another that lasts as long as this one.
  Team& idle();

 private:
  struct Member;
  struct Crew;
  void forget_threads_lost_in_fork();

  std::unique_ptr<Crew> crew_;  // null until a thread is needed
  std::unique_ptr<Team> reserve_;
  bool is_busy_ = false;
};

}  // namespace fastlogit
