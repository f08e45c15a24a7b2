"""Running and storing work: jobs, episodes, demonstrations and run folders. The rest of `experts` is algorithms."""
