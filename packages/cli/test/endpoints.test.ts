import { plugin } from '@drover/ovirt';
import { expect, test } from 'vitest';
import { optionValue } from '../src/endpoints.js';

test.each([
  ['cluster', '2024', '2024'],
  ['default_cluster', 'true', 'true'],
  ['migr_template_map', 'linux: debian', 'linux: debian'],
  ['default_migr_template_map', '{"linux": "debian"}', { linux: 'debian' }],
  ['network_map', '{"lan": null}', { lan: null }],
])('the flag %s=%s is text wherever the option takes text', (key, text, value) => {
  expect(optionValue(plugin.target.options, key, text)).toEqual(value);
});
