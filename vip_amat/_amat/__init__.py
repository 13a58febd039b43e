"""From a speckle model to the flux along each trajectory."""
