#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>
#include <sstream>

#include "bladerf.hpp"

using namespace cooplink;

namespace {

constexpr size_t serialDigits = BLADERF_SERIAL_LENGTH - 1;
constexpr const char *anySerial = "ANY";
constexpr uint8_t anyPlace = UINT8_MAX;
constexpr unsigned anyInstance = UINT32_MAX;

constexpr bladerf_range ratesHz = {520'834, 61'440'000, 2, 1};
constexpr bladerf_range bandwidthsHz = {200'000, 56'000'000, 1, 1};
// By bladerf_direction.
constexpr bladerf_range frequenciesHz[] = {{70'000'000, 6'000'000'000, 2, 1},
                                           {47'000'000, 6'000'000'000, 2, 1}};

// A channel has one stage. Its overall gain is that stage's, plus an offset.
struct Gains {
    const char *name;
    bladerf_range stage;
    bladerf_range overall;
    int offsetDb;
};

constexpr Gains txGains = {"dsa", {-89'750, 0, 250, 0.001f}, {-23'750, 66'000, 250, 0.001f}, 66};
// Below 1.3 GHz, below 4 GHz, and above.
constexpr Gains rxGains[] = {{"full", {-1, 73, 1, 1}, {-16, 56, 1, 1}, -17},
                             {"full", {-3, 71, 1, 1}, {-15, 60, 1, 1}, -11},
                             {"full", {-10, 62, 1, 1}, {-12, 60, 1, 1}, -2}};

Profile profile() {
    Profile it;
    it.name = "bladerf";
    it.codes = 2048;
    return it;
}

std::vector<Listing> radios() {
    std::vector<Listing> found = pluggedIn("bladerf");
    for (Listing &radio : found) radio.serial.resize(serialDigits, '0');
    return found;
}

bladerf_devinfo describe(const Listing &radio, unsigned instance) {
    bladerf_devinfo info{BLADERF_BACKEND_LIBUSB, "", 2, uint8_t(2 + instance), instance, "Nuand",
                         "bladeRF 2.0"};
    radio.serial.copy(info.serial, serialDigits);
    return info;
}

const Gains &gainsOf(const bladerf &device, bladerf_channel channel) {
    const double hz = device.tuning.rxFrequencyHz;
    return BLADERF_CHANNEL_IS_TX(channel) ? txGains : rxGains[(hz > 1.3e9) + (hz > 4e9)];
}

double &frequencyOf(bladerf &device, bladerf_channel channel) {
    return BLADERF_CHANNEL_IS_TX(channel) ? device.tuning.txFrequencyHz : device.tuning.rxFrequencyHz;
}

bool holds(const bladerf_range &range, double value) { return value >= range.min && value <= range.max; }

// Runs `action` on a channel's settings, under the device's lock.
int withChannel(bladerf *device, bladerf_channel channel,
                const std::function<void(bladerf::Channel &)> &action) {
    const std::lock_guard lock(device->mutex);
    if (size_t(channel) >= std::size(device->channels)) return BLADERF_ERR_INVAL;
    action(device->channels[channel]);
    return 0;
}

int setStage(bladerf *device, bladerf_channel channel, int gainDb, bool overall) {
    return withChannel(device, channel, [=](bladerf::Channel &own) {
        // A receiver ignores it until its own gain control is turned off.
        if (!BLADERF_CHANNEL_IS_TX(channel) && own.mode != BLADERF_GAIN_MGC) return;
        const Gains &gains = gainsOf(*device, channel);
        const bladerf_range &range = gains.stage;
        own.stageDb = std::clamp<double>(gainDb - overall * gains.offsetDb, range.min * range.scale,
                                         range.max * range.scale);
    });
}

int getStage(bladerf *device, bladerf_channel channel, bladerf_gain *gainDb, bool overall) {
    return withChannel(device, channel, [=](bladerf::Channel &own) {
        *gainDb = std::lround(own.stageDb) + overall * gainsOf(*device, channel).offsetDb;
    });
}

bool isStage(bladerf_channel channel, const char *name) {
    return std::strcmp(name, BLADERF_CHANNEL_IS_TX(channel) ? txGains.name : rxGains[0].name) == 0;
}

template <typename Value>
int give(Value *to, const Value &value) {
    if (to) *to = value;
    return 0;
}

}  // namespace

// A receiver starts with its own gain control, which with nothing to hear is at its highest.
bladerf::bladerf(const Listing &listing)
    : Unit(::profile(), listing, {30.72e6, 2.4e9, 2.4e9}), channels{{71}, {-10}, {71}, {-10}} {}

void bladerf_init_devinfo(bladerf_devinfo *info) {
    *info = {BLADERF_BACKEND_ANY, "", anyPlace, anyPlace, anyInstance, "", ""};
    std::strcpy(info->serial, anySerial);
}

// The text is BACKEND: and then any of device=BUS:ADDRESS, instance=N and serial=DIGITS.
int bladerf_get_devinfo_from_str(const char *text, bladerf_devinfo *info) {
    bladerf_init_devinfo(info);
    const char *colon = std::strchr(text, ':');
    std::istringstream words(colon ? colon + 1 : "");
    for (std::string word; words >> word;) {
        if (std::sscanf(word.c_str(), "device=%hhx:%hhx", &info->usb_bus, &info->usb_addr) != 2 &&
            std::sscanf(word.c_str(), "instance=%u", &info->instance) != 1 &&
            std::sscanf(word.c_str(), "serial=%32s", info->serial) != 1) {
            return BLADERF_ERR_INVAL;
        }
    }
    return 0;
}

// The start of a serial is enough.
bool bladerf_devinfo_matches(const bladerf_devinfo *one, const bladerf_devinfo *other) {
    const auto agree = [](auto first, auto second, auto any) {
        return first == any || second == any || first == second;
    };
    const std::string first = one->serial;
    const std::string second = other->serial;
    return (agree(first, second, anySerial) || first.find(second) == 0 || second.find(first) == 0) &&
           agree(one->instance, other->instance, anyInstance) &&
           agree(one->usb_bus, other->usb_bus, anyPlace) && agree(one->usb_addr, other->usb_addr, anyPlace);
}

int bladerf_get_device_list(bladerf_devinfo **list) {
    const std::vector<Listing> found = radios();
    if (found.empty()) return BLADERF_ERR_NODEV;
    *list = new bladerf_devinfo[found.size()];
    for (size_t index = 0; index < found.size(); ++index) (*list)[index] = describe(found[index], index);
    return found.size();
}

void bladerf_free_device_list(bladerf_devinfo *list) { delete[] list; }

int bladerf_open_with_devinfo(bladerf **device, bladerf_devinfo *wanted) {
    const std::vector<Listing> found = radios();
    for (size_t index = 0; index < found.size(); ++index) {
        const bladerf_devinfo info = describe(found[index], index);
        if (wanted && !bladerf_devinfo_matches(&info, wanted)) continue;
        auto opened = std::make_unique<bladerf>(found[index]);
        if (opened->claim.isHeld()) return give(device, opened.release());
    }
    return BLADERF_ERR_NODEV;
}

void bladerf_close(bladerf *device) { delete device; }

const char *bladerf_backend_str(bladerf_backend backend) {
    return backend == BLADERF_BACKEND_ANY ? "*" : "libusb";
}
const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
size_t bladerf_get_channel_count(bladerf *, bladerf_direction) { return 2; }
int bladerf_get_fpga_size(bladerf *, bladerf_fpga_size *size) { return give(size, BLADERF_FPGA_A4); }
int bladerf_fw_version(bladerf *, struct bladerf_version *it) {
    return give(it, {2, 4, 0, "2.4.0 stand-in"});
}
int bladerf_fpga_version(bladerf *, struct bladerf_version *it) { return give(it, {0, 14, 0, "0.14.0"}); }

int bladerf_get_serial_struct(bladerf *device, bladerf_serial *serial) {
    std::strcpy(serial->serial, device->options.serial.c_str());
    return 0;
}

int bladerf_config_gpio_read(bladerf *device, uint32_t *bits) {
    const std::lock_guard lock(device->mutex);
    return give(bits, device->gpio);
}

// The driver sets the time by holding the counter in reset for a moment.
int bladerf_config_gpio_write(bladerf *device, uint32_t bits) {
    const std::lock_guard lock(device->mutex);
    if (!(bits & BLADERF_GPIO_TIMESTAMP)) device->origin.reset();
    device->gpio = bits;
    return 0;
}

int bladerf_get_sample_rate_range(bladerf *, bladerf_channel, const bladerf_range **range) {
    return give(range, &ratesHz);
}

// Both directions have one rate, of whole samples a second.
int bladerf_set_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate,
                                     bladerf_rational_rate *actual) {
    const std::lock_guard lock(device->mutex);
    const uint64_t rateHz = rate->integer + (rate->den > 0 ? rate->num / rate->den : 0);
    if (!holds(ratesHz, rateHz)) return BLADERF_ERR_RANGE;
    if (rateHz != device->tuning.rateHz) {
        device->origin.reset();
        device->writer.ends.clear();
    }
    device->tuning.rateHz = rateHz;
    return device->retune() ? give(actual, {rateHz, 0, 1}) : BLADERF_ERR_IO;
}

int bladerf_get_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate) {
    const std::lock_guard lock(device->mutex);
    return give(rate, {uint64_t(device->tuning.rateHz), 0, 1});
}

int bladerf_get_frequency_range(bladerf *, bladerf_channel channel, const bladerf_range **range) {
    return give(range, &frequenciesHz[channel & BLADERF_DIRECTION_MASK]);
}

int bladerf_set_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency hz) {
    const std::lock_guard lock(device->mutex);
    if (!holds(frequenciesHz[channel & BLADERF_DIRECTION_MASK], hz)) return BLADERF_ERR_RANGE;
    frequencyOf(*device, channel) = hz;
    return device->retune() ? 0 : BLADERF_ERR_IO;
}

int bladerf_get_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency *hz) {
    const std::lock_guard lock(device->mutex);
    return give<bladerf_frequency>(hz, frequencyOf(*device, channel));
}

int bladerf_get_bandwidth_range(bladerf *, bladerf_channel, const bladerf_range **range) {
    return give(range, &bandwidthsHz);
}

int bladerf_set_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth hz,
                          bladerf_bandwidth *actual) {
    const std::lock_guard lock(device->mutex);
    bladerf_bandwidth &own = device->bandwidthsHz[channel & BLADERF_DIRECTION_MASK];
    own = std::clamp<int64_t>(hz, bandwidthsHz.min, bandwidthsHz.max);
    return give(actual, own);
}

int bladerf_get_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth *hz) {
    const std::lock_guard lock(device->mutex);
    return give(hz, device->bandwidthsHz[channel & BLADERF_DIRECTION_MASK]);
}

int bladerf_get_gain_stages(bladerf *device, bladerf_channel channel, const char **names, size_t room) {
    const std::lock_guard lock(device->mutex);
    if (room > 0) give(names, gainsOf(*device, channel).name);
    return 1;
}

int bladerf_get_gain_range(bladerf *device, bladerf_channel channel, const bladerf_range **range) {
    return withChannel(device, channel, [=](auto &) { *range = &gainsOf(*device, channel).overall; });
}

int bladerf_get_gain_stage_range(bladerf *device, bladerf_channel channel, const char *name,
                                 const bladerf_range **range) {
    if (!isStage(channel, name)) return BLADERF_ERR_INVAL;
    return withChannel(device, channel, [=](auto &) { *range = &gainsOf(*device, channel).stage; });
}

int bladerf_set_gain(bladerf *device, bladerf_channel channel, bladerf_gain gainDb) {
    return setStage(device, channel, gainDb, true);
}

int bladerf_get_gain(bladerf *device, bladerf_channel channel, bladerf_gain *gainDb) {
    return getStage(device, channel, gainDb, true);
}

int bladerf_set_gain_stage(bladerf *device, bladerf_channel channel, const char *name, bladerf_gain gainDb) {
    return isStage(channel, name) ? setStage(device, channel, gainDb, false) : BLADERF_ERR_INVAL;
}

int bladerf_get_gain_stage(bladerf *device, bladerf_channel channel, const char *name, bladerf_gain *gainDb) {
    return isStage(channel, name) ? getStage(device, channel, gainDb, false) : BLADERF_ERR_INVAL;
}

int bladerf_set_gain_mode(bladerf *device, bladerf_channel channel, bladerf_gain_mode mode) {
    if (BLADERF_CHANNEL_IS_TX(channel)) return BLADERF_ERR_UNSUPPORTED;
    return withChannel(device, channel, [=](auto &own) { own.mode = mode; });
}

int bladerf_get_gain_mode(bladerf *device, bladerf_channel channel, bladerf_gain_mode *mode) {
    if (BLADERF_CHANNEL_IS_TX(channel)) return BLADERF_ERR_UNSUPPORTED;
    return withChannel(device, channel, [=](auto &own) { *mode = own.mode; });
}

// The rest is only so that the device can be opened and probed.
int bladerf_set_correction(bladerf *device, bladerf_channel channel, bladerf_correction which,
                           bladerf_correction_value value) {
    return withChannel(device, channel, [=](auto &own) { own.corrections[which] = value; });
}

int bladerf_get_correction(bladerf *device, bladerf_channel channel, bladerf_correction which,
                           bladerf_correction_value *value) {
    return withChannel(device, channel, [=](auto &own) { *value = own.corrections[which]; });
}

int bladerf_get_loopback_modes(bladerf *, const bladerf_loopback_modes **modes) {
    static const bladerf_loopback_modes none = {"none", BLADERF_LB_NONE};
    give(modes, &none);
    return 1;
}

bool bladerf_is_loopback_mode_supported(bladerf *, bladerf_loopback mode) { return mode == BLADERF_LB_NONE; }
int bladerf_get_loopback(bladerf *, bladerf_loopback *mode) { return give(mode, BLADERF_LB_NONE); }
int bladerf_set_loopback(bladerf *, bladerf_loopback mode) {
    return mode == BLADERF_LB_NONE ? 0 : BLADERF_ERR_UNSUPPORTED;
}
int bladerf_get_rfic_temperature(bladerf *, float *celsius) { return give(celsius, 40.0f); }
int bladerf_get_rfic_rssi(bladerf *, bladerf_channel, int32_t *early, int32_t *late) {
    return give(early, 0) + give(late, 0);
}
