#include <SoapySDR/Logger.hpp>
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "device.hpp"

namespace cooplink {
namespace {

constexpr Tuning initialTuning = {2e6, 915e6, 915e6};
// At its initial gain a receiver scales the emulator's samples by this, which leaves room for a strong fade.
constexpr double initialLevelDb = -6;
// A HackRF's amplifier, which serves both directions.
constexpr const char *amplifier = "AMP";
constexpr double amplifierStepDb = 14;

void choose(std::string &choice, const std::string &name, const std::vector<std::string> &names) {
    // A driver with no such choice has no setter, and SoapySDR's own one succeeds.
    if (names.empty()) return;
    if (std::find(names.begin(), names.end(), name) == names.end()) {
        throw std::invalid_argument("this device has no \"" + name + "\"");
    }
    choice = name;
}

// The most that is not above `wanted`, or failing that the least.
double atMost(const SoapySDR::RangeList &ranges, double wanted) {
    double best = ranges.front().minimum();
    for (const auto &range : ranges) {
        if (range.minimum() <= wanted) best = std::min(wanted, range.maximum());
    }
    return best;
}

double rounded(const GainStage &stage, double gainDb) {
    return stage.rangeDb.step() > 0 ? gainDb - std::fmod(gainDb, stage.rangeDb.step()) : gainDb;
}

}  // namespace

Device::Device(const Kwargs &args)
    : options_(args),
      profile_(options_.profile),
      receiver_(options_, [this](size_t channel) { return rxGain(channel); }),
      air_(options_, receiver_, initialTuning),
      masterClock_(options_.masterClockHz) {
    for (int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
        for (size_t channel = 0; channel < side(direction).channels; ++channel) {
            auto &initial = directions_[direction].settings.emplace_back();
            initial.antenna = side(direction).antennas.front();
            initial.bandwidthHz = atMost(profile_.bandwidthsHz, initialTuning.rateHz);
            for (const GainStage &gain : side(direction).gains) initial.gainsDb[gain.name] = gain.initialDb;
        }
        directions_[direction].frequenciesHz = {{"RF", initialTuning.rxFrequencyHz}, {"BB", 0}};
    }
    if (!profile_.clockSources.empty()) clockSource_ = profile_.clockSources.front();
    if (!profile_.timeSources.empty()) timeSource_ = profile_.timeSources.front();
}

SoapySDR::Kwargs Device::getHardwareInfo() const {
    const std::lock_guard lock(mutex_);
    return {{"imitates", profile_.imitates},
            {"serial", options_.serial},
            {"emulator", options_.emulator.empty() ? "none" : options_.emulator},
            {"node", options_.node},
            {"virtual_time", air_.isVirtual() ? "true" : "false"}};
}

Device::ChannelSettings &Device::settings(int direction, size_t channel) const {
    auto &channels = directions_[direction == SOAPY_SDR_RX].settings;
    if (channel >= channels.size())
        throw std::invalid_argument("there is no channel " + std::to_string(channel));
    return channels[channel];
}

void Device::setAntenna(int direction, size_t channel, const std::string &name) {
    const std::lock_guard lock(mutex_);
    choose(settings(direction, channel).antenna, name, side(direction).antennas);
}

std::string Device::getAntenna(int direction, size_t channel) const {
    const std::lock_guard lock(mutex_);
    return settings(direction, channel).antenna;
}

const GainStage &Device::stage(int direction, const std::string &name) const {
    const auto &stages = side(direction).gains;
    const auto found = std::find_if(stages.begin(), stages.end(), [&](auto &it) { return it.name == name; });
    if (found == stages.end()) throw std::invalid_argument("there is no gain stage " + name);
    return *found;
}

Device::Names Device::listGains(int direction, size_t) const {
    Names names(side(direction).gains.size());
    std::transform(side(direction).gains.begin(), side(direction).gains.end(), names.begin(),
                   [](const GainStage &it) { return it.name; });
    return names;
}

void Device::setGain(int direction, size_t channel, double gainDb) {
    if (direction != SOAPY_SDR_TX || !profile_.hasHackrfGains) {
        return SoapySDR::Device::setGain(direction, channel, gainDb);
    }
    // SoapyHackRF turns the amplifier on once half of the VGA's range is not enough.
    const double amplifierDb =
        gainDb >= std::ceil(stage(direction, "VGA").rangeDb.maximum() / 2) ? amplifierStepDb : 0;
    setGain(direction, channel, amplifier, amplifierDb);
    setGain(direction, channel, "VGA", gainDb - amplifierDb);
}

void Device::setGain(int direction, size_t channel, const std::string &name, double gainDb) {
    const std::lock_guard lock(mutex_);
    const GainStage &gain = stage(direction, name);
    gainDb = std::fmin(std::fmax(gainDb, gain.rangeDb.minimum()), gain.rangeDb.maximum());
    if (name == amplifier) {
        amplifierOn_ = gainDb > 0;
        gainDb = amplifierOn_ ? amplifierStepDb : 0;
    }
    settings(direction, channel).gainsDb[name] = profile_.hasHackrfGains ? gainDb : rounded(gain, gainDb);
}

// The firmware turns the amplifier off at every stop. When the driver changes direction by itself, it sets
// the amplifier again only if the two directions' settings differ.
void Device::noteStop(std::optional<int> nextDirection) {
    if (!profile_.hasHackrfGains) return;
    const auto wanted = [this](int direction) { return settings(direction, 0).gainsDb[amplifier] > 0; };
    amplifierOn_ = nextDirection && wanted(*nextDirection) && wanted(SOAPY_SDR_RX) != wanted(SOAPY_SDR_TX);
}

double Device::getGain(int direction, size_t channel, const std::string &name) const {
    const std::lock_guard lock(mutex_);
    return settings(direction, channel).gainsDb[stage(direction, name).name];
}

SoapySDR::Range Device::getGainRange(int direction, size_t, const std::string &name) const {
    return stage(direction, name).rangeDb;
}

float Device::rxGain(size_t channel) const {
    double levelDb = initialLevelDb;
    for (const GainStage &gain : profile_.rx.gains) {
        const double setDb = gain.name == amplifier ? amplifierOn_ * amplifierStepDb
                                                    : settings(SOAPY_SDR_RX, channel).gainsDb[gain.name];
        levelDb += rounded(gain, setDb) - gain.initialDb;
    }
    return amplitude(levelDb);
}

void Device::retune(double rateHz) {
    const auto carrierHz = [this](int direction) {
        auto &stagesHz = directions_[direction].frequenciesHz;
        return stagesHz["RF"] + stagesHz["BB"];
    };
    air_.tune({rateHz, carrierHz(SOAPY_SDR_RX), carrierHz(SOAPY_SDR_TX)});
}

void Device::setFrequency(int direction, size_t channel, const std::string &name, double hz, const Kwargs &) {
    const SoapySDR::Range range = getFrequencyRange(direction, channel, name).front();
    if (!(hz >= range.minimum() && hz <= range.maximum())) {
        // As with the real drivers, only the log and reading it back tell of the failure.
        SoapySDR::logf(SOAPY_SDR_ERROR, "cooplink: %s cannot tune to %g Hz", profile_.name.c_str(), hz);
        return;
    }
    const std::lock_guard lock(mutex_);
    directions_[direction == SOAPY_SDR_RX].frequenciesHz[name] = hz;
    retune(air_.rateHz());
}

double Device::getFrequency(int direction, size_t, const std::string &name) const {
    const std::lock_guard lock(mutex_);
    return directions_[direction == SOAPY_SDR_RX].frequenciesHz.at(name);
}

SoapySDR::RangeList Device::getFrequencyRange(int, size_t, const std::string &name) const {
    const Names &stages = profile_.tuningStages;
    if (std::find(stages.begin(), stages.end(), name) == stages.end()) {
        throw std::invalid_argument("there is no tuning stage " + name);
    }
    return {name == "BB" ? SoapySDR::Range(-16e6, 16e6) : profile_.frequenciesHz};
}

void Device::setSampleRate(int, size_t, double rateHz) {
    if (!(rateHz >= profile_.ratesHz.front().minimum() && rateHz <= profile_.ratesHz.back().maximum())) {
        throw std::invalid_argument(profile_.name + " cannot sample at " + std::to_string(rateHz) + " Hz");
    }
    const std::lock_guard lock(mutex_);
    if (profile_.hasMasterClock || options_.masterClockHz > 0) rateHz = masterClock_.choose(rateHz);
    if (transmitter_ && rateHz != air_.rateHz()) transmitter_->stop();
    retune(rateHz);
    // A new rate undoes the choice of filter.
    for (Direction &direction : directions_) {
        for (auto &channel : direction.settings)
            channel.bandwidthHz = atMost(profile_.bandwidthsHz, 0.75 * rateHz);
    }
}

double Device::getSampleRate(int, size_t) const {
    const std::lock_guard lock(mutex_);
    return air_.rateHz();
}

SoapySDR::RangeList Device::getSampleRateRange(int, size_t) const {
    const std::lock_guard lock(mutex_);
    return profile_.hasMasterClock ? masterClock_.rates() : profile_.ratesHz;
}

void Device::setBandwidth(int direction, size_t channel, double widthHz) {
    const std::lock_guard lock(mutex_);
    settings(direction, channel).bandwidthHz = atMost(profile_.bandwidthsHz, widthHz);
}

double Device::getBandwidth(int direction, size_t channel) const {
    const std::lock_guard lock(mutex_);
    return settings(direction, channel).bandwidthHz;
}

void Device::setClockSource(const std::string &name) {
    const std::lock_guard lock(mutex_);
    choose(clockSource_, name, profile_.clockSources);
}

std::string Device::getClockSource() const {
    const std::lock_guard lock(mutex_);
    return clockSource_;
}

void Device::setTimeSource(const std::string &name) {
    const std::lock_guard lock(mutex_);
    choose(timeSource_, name, profile_.timeSources);
}

std::string Device::getTimeSource() const {
    const std::lock_guard lock(mutex_);
    return timeSource_;
}

Device::Names Device::sensors(const std::string &lock) const {
    return profile_.clockSources.empty() ? Names() : Names{lock};
}

}  // namespace cooplink
