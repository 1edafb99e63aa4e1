"""The formats of telescopes, electron microscopes, medical scanners and detectors."""
