// What each personality is: the figures of the radio, and of the driver, that it imitates.
#pragma once

#include <SoapySDR/Types.hpp>
#include <complex>
#include <string>
#include <vector>

namespace cooplink {

enum class Timestamps {
    // A time given to the driver is ignored without a word.
    none,
    // The device stamps what it receives, and obeys times.
    exact,
    // The host counts bytes and calls them samples, so the clock runs twice too fast. Times are refused.
    doubled,
};

struct GainStage {
    std::string name;
    SoapySDR::Range rangeDb;
    double initialDb;
};

// What differs between receiving and transmitting.
struct Side {
    size_t channels = 0;
    // The first is chosen at the start.
    std::vector<std::string> antennas;
    std::vector<GainStage> gains;
};

struct Profile {
    std::string name;
    std::string imitates;
    Side rx;
    Side tx;
    bool fullDuplex = false;
    Timestamps timestamps = Timestamps::none;

    std::string nativeFormat;
    // The converters' codes run from -codes to codes - 1.
    int codes = 0;
    // Whether a value over full scale wraps round, because the driver casts without clamping.
    bool wraps = false;
    std::complex<float> dcOffset;
    // Whether gains read back as asked for, not as rounded, and one amplifier serves both directions.
    bool hasHackrfGains = false;

    size_t mtu = 0;
    // The MTUs that the driver can hold in each direction.
    size_t buffers = 0;
    // Whether an overflow loses what was waiting, rather than what arrives.
    bool overwrites = false;

    SoapySDR::RangeList ratesHz;
    // Whether it lists the fractions of a master clock instead of `ratesHz`, which are then only the limits.
    bool hasMasterClock = false;
    SoapySDR::RangeList bandwidthsHz;
    SoapySDR::Range frequenciesHz;
    std::vector<std::string> tuningStages;
    std::vector<std::string> clockSources;
    std::vector<std::string> timeSources;
};

// Throws, with the list, if there is none of this name.
const Profile &findProfile(const std::string &name);

}  // namespace cooplink
