#include "waits.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <cstdio>
#include <functional>
#include <map>
#include <mutex>

namespace cooplink {
namespace {

constexpr const char *waitName = "pthread_cond_clockwait";

struct Waiter {
    const void *module;
    const void *context;
};

struct Registry {
    std::mutex mutex;
    std::map<CallbackSource *, Waiter> waiters;
};

// Never destroyed, because other threads may wait while the process exits.
Registry &registry() {
    static Registry &it = *new Registry;
    return it;
}

const void *moduleOf(const void *code) {
    Dl_info found{};
    return dladdr(code, &found) ? found.dli_fbase : nullptr;
}

// A module may have several devices. A condition variable belongs to the object that starts last before it.
CallbackSource *sourceFor(const void *code, const void *condition) {
    const void *module = moduleOf(code);
    const std::lock_guard lock(registry().mutex);
    const std::less<const void *> before;
    CallbackSource *nearest = nullptr;
    const void *start = nullptr;
    for (const auto &[source, waiter] : registry().waiters) {
        if (waiter.module != module || before(condition, waiter.context)) continue;
        if (before(waiter.context, start)) continue;
        nearest = source;
        start = waiter.context;
    }
    return nearest;
}

}  // namespace

CallbackSource::~CallbackSource() {
    const std::lock_guard lock(registry().mutex);
    registry().waiters.erase(this);
}

bool CallbackSource::takeOverWaits(const void *code, const void *context) {
    if (moduleOf(dlsym(RTLD_DEFAULT, waitName)) != moduleOf(waitName)) {
        std::fputs("stand-in: LD_PRELOAD lacks libcooplink-waits.so; use scripts/with-stand-ins\n", stderr);
        return false;
    }
    const Waiter waiter{moduleOf(code), context};
    const std::lock_guard lock(registry().mutex);
    registry().waiters[this] = waiter;
    return true;
}

}  // namespace cooplink

extern "C" [[gnu::visibility("default")]] int pthread_cond_clockwait(pthread_cond_t *condition,
                                                                     pthread_mutex_t *mutex, clockid_t clock,
                                                                     const timespec *deadline) {
    static const auto libraryWait =
        reinterpret_cast<decltype(&pthread_cond_clockwait)>(dlsym(RTLD_NEXT, cooplink::waitName));
    if (auto *source = cooplink::sourceFor(__builtin_return_address(0), condition)) {
        timespec now{};
        clock_gettime(clock, &now);
        pthread_mutex_unlock(mutex);
        const bool served = source->serve((deadline->tv_sec - now.tv_sec) * 1'000'000 +
                                          (deadline->tv_nsec - now.tv_nsec) / 1000);
        pthread_mutex_lock(mutex);
        // A wait may always end early, and its caller then looks for itself at what has come.
        if (served) return 0;
    }
    return libraryWait(condition, mutex, clock, deadline);
}
