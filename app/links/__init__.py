"""Play a scenario over its simulated links, and measure what they did to the estimates."""
