// Samples between an application's buffers and the air, by way of the device's converters.
#pragma once

#include <complex>
#include <string>
#include <vector>

#include "profile.hpp"

namespace cooplink {

using Sample = std::complex<float>;
// One vector for each channel, all of one length.
using Channels = std::vector<std::vector<Sample>>;

enum class Format { cs8, cs16, cf32, cf64 };

const std::vector<std::string> &formatNames();

// Throws if there is none of this name.
Format findFormat(const std::string &name);

float amplitude(double gainDb);

// Clips and quantises what the amplifiers give, into an application's buffer.
void digitise(const Profile &profile, const Sample *from, size_t count, Format format, void *to);

// Appends what the converter makes of an application's buffer.
void synthesise(const Profile &profile, Format format, const void *from, size_t count,
                std::vector<Sample> &to);

}  // namespace cooplink
