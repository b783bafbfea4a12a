// What lies between a HackRF's driver and its converter.
#pragma once

#include <cstdint>

namespace cooplink::hackrf {

// The USB transfers that are under way at once, each of one MTU.
inline constexpr int64_t transfers = 4;
// The samples that the device itself holds.
inline constexpr int64_t deviceBuffer = 16384;

}  // namespace cooplink::hackrf
