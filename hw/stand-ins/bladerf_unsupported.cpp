// What SoapyBladeRF imports, but belongs to the first bladeRF, to expansion boards, to registers or to
// flashing. The header is left out so that one definition suits all: none looks at its arguments.

constexpr int unsupported = -8;

#define UNSUPPORTED(name) \
    extern "C" [[gnu::visibility("default")]] int bladerf_##name() { return unsupported; }

UNSUPPORTED(device_reset)
UNSUPPORTED(erase_stored_fpga)
UNSUPPORTED(expansion_attach)
UNSUPPORTED(expansion_get_attached)
UNSUPPORTED(expansion_gpio_dir_masked_write)
UNSUPPORTED(expansion_gpio_dir_read)
UNSUPPORTED(expansion_gpio_dir_write)
UNSUPPORTED(expansion_gpio_masked_write)
UNSUPPORTED(expansion_gpio_read)
UNSUPPORTED(expansion_gpio_write)
UNSUPPORTED(flash_firmware)
UNSUPPORTED(flash_fpga)
UNSUPPORTED(get_rfic_register)
UNSUPPORTED(jump_to_bootloader)
UNSUPPORTED(lms_read)
UNSUPPORTED(lms_write)
UNSUPPORTED(load_fpga)
UNSUPPORTED(set_lpf_mode)
UNSUPPORTED(set_rfic_register)
UNSUPPORTED(set_sampling)
UNSUPPORTED(xb200_get_path)
UNSUPPORTED(xb200_set_filterbank)
UNSUPPORTED(xb200_set_path)
