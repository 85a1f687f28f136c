import { Socket } from 'node:net';
import { afterEach, expect, vi } from 'vitest';
import { ports } from './simulator/simulator.js';

/** Where connections were kept from going. Importing this file keeps a test file to the simulators. */
export const strays: string[] = [];

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const { host, port } = args.flat()[0];
  if (host === '127.0.0.1' && ports.has(Number(port))) return connect.apply(this, args);
  strays.push(`${host}:${port}`);
  throw new Error(`${host}:${port} is no simulator`);
};

// Nor may the user's own config file be found.
const hideConfig = () => {
  vi.unstubAllEnvs();
  for (const name of Object.keys(process.env)) if (name.startsWith('OCI_')) vi.stubEnv(name, undefined);
  for (const name of ['HOME', 'USERPROFILE']) vi.stubEnv(name, '/nonexistent');
};
hideConfig();

afterEach(() => {
  hideConfig();
  expect(strays.splice(0)).toEqual([]);
});
