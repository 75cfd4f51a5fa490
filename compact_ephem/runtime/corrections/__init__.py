"""Places as an observer sees them: corrected for light time, and for deflection and aberration."""
