"""The extended Kalman filter, for a plant that is given as equations."""
