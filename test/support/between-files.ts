// Unit test files take turns in a few long-lived processes and share the modules that are loaded there, since
// loading them anew would take half of the run. This runs before each file, and undoes what a file may leave behind.
import { readFileSync } from 'node:fs';
import { afterAll, expect, vi } from 'vitest';
import { hosts, stopHosts } from './command-hosts.js';
import { isFullRun } from './rotation.js';
import { listeningPorts } from './servers.js';

// Node parses every certificate there whenever it starts, and the tests start it hundreds of times.
delete process.env.NODE_EXTRA_CA_CERTS;
hosts.isUsed = !isFullRun;

const environment = { ...process.env };

// A module that is loaded already would not see the mock, and one that has seen it must not reach the next file.
const mocksModules = /\bvi\.(mock|doMock)\(/.test(readFileSync(expect.getState().testPath, 'utf8'));
if (mocksModules) vi.resetModules();

afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
  vi.unstubAllEnvs();
  for (const name of Object.keys(process.env)) if (!(name in environment)) delete process.env[name];
  Object.assign(process.env, environment);
  listeningPorts.clear();
  stopHosts();
  if (mocksModules) vi.resetModules();
});
