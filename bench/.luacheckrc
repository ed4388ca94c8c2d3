globals = { "wrk", "done" }
