// As conformance.c, for the C++ library.
#include <atomic>
#include <barrier>
#include <cassert>
#include <condition_variable>
#include <future>
#include <latch>
#include <mutex>
#include <semaphore>
#include <shared_mutex>
#include <thread>

extern "C" {
#include "objectless.h"
}

#define PROGRAM(name) extern "C" void program_##name()

using namespace std::chrono_literals;

PROGRAM(shared_timed_mutex) {
    std::shared_timed_mutex mutex;
    for (int round = 0; round < 2; round++) {
        assert(mutex.try_lock_for(1h));
        std::thread([&] { assert(!mutex.try_lock_shared_for(1ms)); }).join();
        mutex.unlock();
    }
}

PROGRAM(once_that_throws) {
    std::once_flag once;
    std::atomic<int> tries = 0;
    auto call = [&] {
        try { std::call_once(once, [&] { if (++tries == 1) throw 0; }); } catch (int) {}
    };
    { std::jthread one(call), other(call); call(); }
    assert(tries == 2);
}

PROGRAM(guard_of_an_hour) {
    std::mutex mutex;
    std::condition_variable changed;
    bool is_done = false;
    std::jthread other([&] { std::lock_guard held(mutex); is_done = true; changed.notify_one(); });
    std::unique_lock held(mutex);
    assert(changed.wait_for(held, 1h, [&] { return is_done; }));
}

PROGRAM(latches_and_futures) {
    std::latch latch(2);
    std::barrier barrier(2);
    std::binary_semaphore semaphore(0);
    std::atomic<int> word = 0;
    auto answer = std::async(std::launch::async, [&] {
        latch.arrive_and_wait(), barrier.arrive_and_wait(), word = 1, word.notify_one(), semaphore.acquire();
        return 7;
    });
    latch.arrive_and_wait(), barrier.arrive_and_wait(), word.wait(0);
    assert(answer.wait_for(1ms) == std::future_status::timeout);
    semaphore.release();
    assert(answer.get() == 7);
}

PROGRAM(stop_token) {
    std::jthread other([](std::stop_token token) { while (!token.stop_requested()) std::this_thread::sleep_for(100us); });
    std::this_thread::sleep_for(1ms);
}

#include "named_program.h"
