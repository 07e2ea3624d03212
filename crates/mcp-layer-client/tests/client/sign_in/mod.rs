mod discovering;
mod proving;
mod renewing;
mod world;
