/** Values in every form that a flag or a key may take. Those that a release takes are frozen with it. */
export const textSamples: string[] = [
  ...['name', 'Two Words', 'a, b', 'key=4', 'key=none', 'linux: a, windows: b'],
  ...['true', 'False', 'yes', 'off', '0', '1', '2', '64', '1.5', '65535', '8443:443'],
  ...['500K', '20M', '2GiB', '30s', '10m', '1h30m', '7d'],
  ...['23:30', '2999-01-31 23:30', '2999-01-31T23:30+01:00', 'Europe/Paris'],
  ...['https://example.test:8443/v3', 'http://example.test', '192.0.2.1', '192.0.2.0/24'],
];

/** The same for documents, which also hold numbers, flags, lists and mappings. */
export const documentSamples: unknown[] = [
  ...textSamples,
  ...['qemu:///system', '0f8fad5b-d9cb-469f-a165-70867728950e', '3'],
  ...[true, false, 0, 1, 2, 3, 64, 1.5, 65535],
  ['name'],
  { linux: 'name' },
];
