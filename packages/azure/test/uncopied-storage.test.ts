import '../../../test/support/fence.js';
import { expect, onTestFinished, test } from 'vitest';
import { exporting } from './support/cloud.js';
import { sizes } from './support/simulator/catalogue.js';

test.each([
  ['MaxResourceVolumeMB', 16384, ['local-disk']],
  ['NvmeDiskSizeInMiB', 112640, ['local-disk']],
  ['MaxResourceVolumeMB', 0, []],
])('a size whose %s is %d has the concerns %j', async (capability, value, codes) => {
  const { source, vm } = await exporting({}, { contents: [Buffer.alloc(512)] });
  const size = sizes.find(({ name }) => name === vm.properties.hardwareProfile.vmSize);
  size[capability] = value;
  onTestFinished(() => void delete size[capability]);
  expect((await source.getVm('web')).concerns.map(({ code }) => code)).toEqual(codes);
});
