"""From tables or weather to transmittance and sky radiance in the bands of a sensor."""
