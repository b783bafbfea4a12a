// The device arguments, checked.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <string>

#include "profile.hpp"

namespace cooplink {

inline constexpr const char *defaultProfile = "b210";
inline constexpr const char *defaultNode = "dest";

struct Options {
    // Throws on a value that makes no sense, naming its key.
    explicit Options(const SoapySDR::Kwargs &args);
    // For a device that is not one of the module's own.
    Options(const Profile &kind, const SoapySDR::Kwargs &args);

    const Profile &profile;
    // HOST:PORT. With none, the device hears its own noise.
    std::string emulator;
    std::string node;
    std::string serial;
    uint64_t seed;
    // The range of the time that a half-duplex device takes to change direction.
    double leastTurnaroundS;
    double mostTurnaroundS;
    // After this much has been received, nothing more ever is.
    double stallAfterS;
    // The bus serves no call for this long, once in each period.
    double holdUpS;
    double holdUpEveryS;
    // When set, only whole fractions of it are possible rates.
    double masterClockHz;
    size_t rxBuffers;
};

std::string textArgument(const SoapySDR::Kwargs &args, const std::string &key, const std::string &otherwise);

double numberArgument(const SoapySDR::Kwargs &args, const std::string &key, double otherwise, long least,
                      long most);

}  // namespace cooplink
