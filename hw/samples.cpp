#include "samples.hpp"

#include <SoapySDR/Formats.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>

namespace cooplink {
namespace {

// What stands for 1 in each type.
template <typename Part>
constexpr float fullScale = std::is_integral_v<Part> ? float(std::numeric_limits<Part>::max()) + 1 : 1;

// Unlike std::clamp, it turns NaN into a number.
float limit(float value, float least, float most) { return std::min(most, std::max(least, value)); }

template <typename Action>
void withType(Format format, const Action &action) {
    switch (format) {
        case Format::cs8: return action(int8_t());
        case Format::cs16: return action(int16_t());
        case Format::cf32: return action(float());
        case Format::cf64: return action(double());
    }
}

}  // namespace

const std::vector<std::string> &formatNames() {
    static const std::vector<std::string> names = {SOAPY_SDR_CS8, SOAPY_SDR_CS16, SOAPY_SDR_CF32,
                                                   SOAPY_SDR_CF64};
    return names;
}

Format findFormat(const std::string &name) {
    const auto found = std::find(formatNames().begin(), formatNames().end(), name);
    if (found == formatNames().end()) {
        throw std::invalid_argument("the format is " + name + ", but it accepts CS8, CS16, CF32 or CF64");
    }
    return Format(found - formatNames().begin());
}

float amplitude(double gainDb) { return std::pow(10, gainDb / 20); }

void digitise(const Profile &profile, const Sample *from, size_t count, Format format, void *to) {
    const float codes = profile.codes;
    const Sample dc = profile.dcOffset;
    withType(format, [=](auto type) {
        using Part = decltype(type);
        const auto convert = [=](float value) {
            // Counting from the lowest code lets the cast round to nearest.
            const int code = int(limit((value + 1) * codes + 0.5f, 0, 2 * codes - 1)) - int(codes);
            return Part(code * (fullScale<Part> / codes));
        };
        Part *parts = static_cast<Part *>(to);
        for (size_t n = 0; n < count; ++n) {
            parts[2 * n] = convert(from[n].real() + dc.real());
            parts[2 * n + 1] = convert(from[n].imag() + dc.imag());
        }
    });
}

void synthesise(const Profile &profile, Format format, const void *from, size_t count,
                std::vector<Sample> &to) {
    to.resize(to.size() + count);
    float *output = reinterpret_cast<float *>(to.data() + to.size() - count);
    const int codes = profile.codes;
    const float reach = profile.wraps ? 1e9f : codes - 1;
    withType(format, [=](auto type) {
        using Part = decltype(type);
        const float scale = std::is_integral_v<Part> ? codes / fullScale<Part> : codes - 1;
        const Part *parts = static_cast<const Part *>(from);
        for (size_t n = 0; n < 2 * count; ++n) {
            const int code = int(limit(float(parts[n]) * scale, -reach, reach));
            output[n] = float(((code + codes) & (2 * codes - 1)) - codes) / (codes - 1);
        }
    });
}

}  // namespace cooplink
