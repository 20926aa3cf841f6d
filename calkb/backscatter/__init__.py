"""The calls that give σ0 or its factors as numbers: `sigma0`, `gains` and `adc_correction`."""
