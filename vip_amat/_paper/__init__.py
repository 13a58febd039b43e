"""The paper's methods, at a hard rank: speckle models, maps, fits and errors."""
