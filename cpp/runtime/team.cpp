#include "runtime/team.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#ifndef _WIN32
#include <unistd.h>
#endif
#ifdef __linux__
#include <sched.h>
#endif

namespace fastlogit {
namespace {

long this_process() {
#ifdef _WIN32
  return 0;  // Windows has no fork
#else
  return getpid();
#endif
}

int processors() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return static_cast<int>(std::thread::hardware_concurrency());
}

std::atomic<int> members_of_all_teams{0};

// Falling asleep and being woken takes longer than many of a fit's jobs, and than the gaps between them. So
// a thread that has a processor to itself first watches a short while for what it is waiting on.
template <class IsReady>
void watch_briefly(int processors, const IsReady& is_ready) {
  if (is_ready() || members_of_all_teams.load(std::memory_order_relaxed) >= processors) return;
  const auto end = std::chrono::steady_clock::now() + std::chrono::microseconds(300);
  while (!is_ready() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
}

}  // namespace

// Each thread has its own lock, so that threads which wake together do not queue for one.
struct Team::Member {
  std::mutex mutex;
  std::condition_variable called;
  const std::function<void(int)>* job = nullptr;
  std::atomic<bool> is_called{false};
  std::thread thread;

  Member() { ++members_of_all_teams; }
  ~Member() { --members_of_all_teams; }

  // Sleeps until there is a job. Returns null when there will be no more.
  const std::function<void(int)>* next_job(int processors) {
    const auto has_news = [&] { return is_called.load(); };
    watch_briefly(processors, has_news);
    if (!has_news()) {
      std::unique_lock<std::mutex> lock(mutex);
      called.wait(lock, has_news);
    }
    is_called = false;
    return job;
  }

  // A null job dismisses the thread.
  void give(const std::function<void(int)>* next) {
    {
      const std::lock_guard<std::mutex> lock(mutex);
      job = next;
      is_called = true;
    }
    called.notify_one();
  }
};

struct Team::Crew {
  const long process = this_process();
  const int processors = fastlogit::processors();
  std::vector<std::unique_ptr<Member>> members;
  std::mutex mutex;
  std::condition_variable all_done;
  std::atomic<int> working{0};

  void serve(Member& member, int place) {
    const std::shared_ptr<Team> own = hold();  // for jobs that this thread shares out in its turn
    while (const auto* job = member.next_job(processors)) {
      (*job)(place);
      const std::lock_guard<std::mutex> lock(mutex);
      if (--working == 0) all_done.notify_one();
    }
  }
};

std::shared_ptr<Team> Team::hold() {
  thread_local std::weak_ptr<Team> current;
  std::shared_ptr<Team> team = current.lock();
  if (!team) {
    team = std::make_shared<Team>();
    current = team;
  }
  return team;
}

Team::Team() = default;

Team::~Team() {
  forget_threads_lost_in_fork();
  if (!crew_) return;
  for (const auto& member : crew_->members) member->give(nullptr);
  reserve_.reset();
  for (const auto& member : crew_->members) member->thread.join();
}

// A user's function may fork in the middle of a fit. The child has none of the threads, so it can neither
// join them nor destroy what they were waiting on, and leaves that memory alone.
void Team::forget_threads_lost_in_fork() {
  if (crew_ && crew_->process != this_process()) static_cast<void>(crew_.release());
}

Team& Team::idle() {
  if (!is_busy_) return *this;
  if (!reserve_) reserve_ = std::make_unique<Team>();
  return reserve_->idle();
}

int Team::recruit(int count) {
  forget_threads_lost_in_fork();
  if (!crew_) crew_ = std::make_unique<Crew>();
  auto& members = crew_->members;
  members.reserve(count);
  for (int place = static_cast<int>(members.size()); place < count; ++place) {
    try {
      auto member = std::make_unique<Member>();
      member->thread = std::thread(&Crew::serve, crew_.get(), std::ref(*member), place);
      members.push_back(std::move(member));
    } catch (const std::exception&) {
      return place;
    }
  }
  return count;
}

void Team::start(int count, const std::function<void(int)>& job) {
  is_busy_ = true;
  crew_->working = count;
  for (int place = count - 1; place >= 0; --place) crew_->members[place]->give(&job);
}

bool Team::wait_briefly() {
  const auto is_done = [&] { return crew_->working == 0; };
  watch_briefly(crew_->processors, is_done);
  if (is_done()) return true;
  std::unique_lock<std::mutex> lock(crew_->mutex);
  return crew_->all_done.wait_for(lock, std::chrono::milliseconds(100), is_done);
}

void Team::finish() {
  while (!wait_briefly()) continue;
  is_busy_ = false;
}

}  // namespace fastlogit
