#!/usr/bin/env node
// The `bin`. Procfiles and Dockerfiles name this path, so it stays.
import "../app/cli/main.ts";
