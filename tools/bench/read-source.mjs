// Usage: node read-source.mjs PROVIDER CONNECTION_FILE list|read [TO]
// Lists the machines of a source, or reads the disk of "web" through the copier. Without TO, the data is dropped.
import { readFileSync } from 'node:fs';
import { copyDisk } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';

const [provider, file, verb, path] = process.argv.slice(2);
const { plugin } = await import(`@drover/${provider}`);
const source = plugin.source.create({ connection: JSON.parse(readFileSync(file, 'utf8')) }, '.');

async function list() {
  let count = 0;
  for await (const { disks, nics } of source.listVms()) count += disks.length * nics.length;
  console.log(count);
}

async function writerOf(sizeBytes) {
  if (path) return (await import('@drover/formats')).createImage(path, { format: 'raw', sizeBytes });
  const drop = async () => undefined;
  return { sizeBytes, write: drop, zero: drop, flush: drop, close: drop };
}

async function read() {
  const context = standaloneContext(source);
  const snapshot = await source.createSnapshot({ vm: await source.getVm('web') }, context);
  const transport = await source.connect(snapshot, context);
  const from = await transport.openReader(snapshot.vm.disks[0].id);
  const to = await writerOf(from.sizeBytes);
  console.log((await copyDisk(from, to, { zeroed: true })).bytesRead);
  await Promise.all([from.close(), to.close()]);
  await transport.close();
  await context.close();
}

await { list, read }[verb]();
await source.close();
