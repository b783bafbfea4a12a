# The SoapySDR module whose antenna is cooplink's emulator. Put build/ in SOAPY_SDR_PLUGIN_PATH to use it.

BUILD ?= build
CXXFLAGS ?= -O2
PKG_CONFIG ?= pkg-config

ifneq ($(MAKECMDGOALS),clean)
ifneq ($(shell $(PKG_CONFIG) --atleast-version=0.8 SoapySDR && echo found),found)
$(error SoapySDR 0.8 or later is needed. On Debian: apt-get install libsoapysdr-dev pkg-config)
endif
endif

FLAGS := -std=c++17 -fPIC -fvisibility=hidden -pthread -ftree-vectorize -fno-trapping-math \
         -Wall -Wextra -Werror $(shell $(PKG_CONFIG) --silence-errors --cflags SoapySDR)
OBJECTS := $(patsubst %.cpp,$(BUILD)/objects/%.o,$(wildcard *.cpp))

$(BUILD)/libcooplinkSupport.so: $(OBJECTS)
	$(CXX) -shared -pthread $(LDFLAGS) -o $@ $^ $(shell $(PKG_CONFIG) --libs SoapySDR)

$(BUILD)/objects/%.o: %.cpp Makefile
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) $(CPPFLAGS) $(CXXFLAGS) -MMD -MP -c -o $@ $<

clean:
	rm -rf $(BUILD)/objects $(BUILD)/libcooplinkSupport.so

.PHONY: clean
-include $(OBJECTS:.o=.d)
