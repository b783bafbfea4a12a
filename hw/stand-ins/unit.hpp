// What the stand-ins share: the radios that are plugged in, and the antenna and converter of one that is
// open.
#pragma once

#include <functional>
#include <mutex>

#include "../air.hpp"

namespace cooplink {

struct Listing {
    std::string serial;
    std::string station;
};

// The radios of one kind in COOPLINK_RADIOS, which holds DRIVER:SERIAL=STATION entries with commas between.
std::vector<Listing> pluggedIn(const std::string &driver);

// A claim on a USB interface. Only one handle has it, in all the processes that share the emulator.
class Claim {
public:
    explicit Claim(const std::string &radio);
    ~Claim();
    Claim(const Claim &) = delete;
    Claim &operator=(const Claim &) = delete;

    bool isHeld() const { return held_; }

private:
    int socket_ = -1;
    bool held_ = true;
};

class Unit {
public:
    Unit(const Profile &kind, const Listing &listing, const Tuning &initial);
    virtual ~Unit() = default;

    // How far above the emulator's samples a receive channel's gains now put the converter's input.
    virtual double rxLevelDb(size_t channel) const = 0;

    // Runs `work` on the air. If the emulator cannot be had, it says why, and the radio counts as unplugged.
    bool attempt(const std::function<void()> &work);
    // Gives the air the present `tuning`.
    bool retune();
    // Adds the converter's own noise to `samples`, then rounds and clips them into `to`.
    void convert(Sample *samples, size_t count, Format format, void *to);

    std::mutex mutex;
    Profile profile;
    Options options;
    const Claim claim;
    Tuning tuning;
    Receiver receiver;
    Air air;

private:
    bool unplugged_ = false;
    std::mt19937 random_;
};

}  // namespace cooplink
