#!/usr/bin/env node
import './check-node.js';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';

const BUNDLE = new URL('../dist/cli/bundle/index.js', import.meta.url);

// Loaded late, so that a platform that cannot run it gets one line in place of a stack trace.
import(BUNDLE).then(
  async ({ exitWith, main }) => exitWith(await main(process.argv.slice(2))),
  (error) => {
    process.stderr.write(`strongkv: ${explain(error)}\n`);
    process.exitCode = 1;
  },
);

function explain(error) {
  if (!existsSync(BUNDLE)) return 'it has not been built: run "npm install" in its directory';
  const cause = String(error.message).split('\n')[0];
  if (!lacksSodiumBinary()) return `cannot start (${cause}): install strongkv again`;
  const remedy = 'use Linux, macOS or Windows on x64 or arm64, and install strongkv there';
  return `libsodium does not load on ${process.platform}-${process.arch} (${cause}): ${remedy}`;
}

function lacksSodiumBinary() {
  try {
    createRequire(import.meta.url)('sodium-native');
    return false;
  } catch (error) {
    return error.code !== 'MODULE_NOT_FOUND';
  }
}
