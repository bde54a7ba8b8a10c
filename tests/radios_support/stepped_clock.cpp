// Preloaded, it moves the system's clock by the seconds in the file $CLOCK_STEP_FILE, as they change.
#include <cstdint>
#include <cstdlib>
#include <ctime>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

extern "C" int clock_gettime(clockid_t clock, timespec *now) noexcept {
    static const auto *stepS = static_cast<const volatile int64_t *>(
        mmap(nullptr, sizeof(int64_t), PROT_READ, MAP_SHARED, open(std::getenv("CLOCK_STEP_FILE"), O_RDONLY), 0));
    const int result = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) now->tv_sec += *stepS;
    return result;
}
