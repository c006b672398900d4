#!/usr/bin/env node
import { exitWith, main } from '../dist/cli/bundle/index.js';

exitWith(await main(process.argv.slice(2)));
