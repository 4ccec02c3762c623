"""What the UE estimates from the CSI-RS: its orientation, or its whole pose."""
