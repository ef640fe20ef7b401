"""The Algo System ECMM04x, from its manual (72MC60001B), which § cites."""
