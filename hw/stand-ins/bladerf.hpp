// Stands in for libbladeRF 2.4.1 and a bladeRF 2.0 micro. bladerf_settings.cpp has what it is and how it is
// tuned, and bladerf_streaming.cpp has the library's synchronous interface and the FPGA behind it.
#pragma once

#pragma GCC visibility push(default)
#include <libbladeRF.h>
#pragma GCC visibility pop

#include <deque>

#include "unit.hpp"

struct bladerf : cooplink::Unit {
    explicit bladerf(const cooplink::Listing &listing);

    double rxLevelDb(size_t channel) const override;

    struct Channel {
        // The gain of its one stage: `full` when receiving and `dsa` when transmitting.
        double stageDb;
        bladerf_gain_mode mode = BLADERF_GAIN_DEFAULT;
        bladerf_correction_value corrections[4] = {};
    };

    // What bladerf_sync_config sets. A count of samples takes in all the channels.
    struct Layout {
        size_t channels = 0;
        size_t buffers = 0;
        size_t bufferSamples = 0;
    };

    // The library's side of transmitting.
    struct Writer {
        bool inBurst = false;
        bool atOnce = false;
        uint64_t nextStamp = 0;
        // The buffer that is being filled: I and Q in turn, and the time at the head of each message.
        std::vector<int16_t> parts;
        std::vector<uint64_t> stamps;
        // When each buffer that has been submitted will have been sent.
        std::deque<int64_t> ends;
    };

    // By bladerf_channel: RX 0, TX 0, RX 1, TX 1.
    Channel channels[4];
    // By bladerf_direction.
    Layout layouts[2];
    bladerf_bandwidth bandwidthsHz[2] = {18'000'000, 18'000'000};
    uint32_t gpio = 0;

    // The air's time when the FPGA's counter was 0, once it runs.
    std::optional<int64_t> origin;
    // The air's time when the last request for the counter came back.
    int64_t askedAt = 0;
    Writer writer;
    std::vector<int16_t> codes;
};
