import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extract, pack } from 'tar-stream';

/** As a server exports an instance. */
export async function instanceBackup(content) {
  const packed = pack();
  packed.entry({ name: 'backup/index.yaml' }, 'type: virtual-machine\n');
  packed.entry({ name: 'backup/virtual-machine', type: 'directory' });
  packed.entry({ name: 'backup/virtual-machine/metadata.yaml' }, 'architecture: x86_64\n');
  packed.entry({ name: 'backup/virtual-machine.img' }, content);
  packed.finalize();
  return gzipSync(await buffer(packed), { level: 1 });
}

export async function filesIn(tarball) {
  const [entries, files] = [extract(), {}];
  entries.end(gunzipSync(tarball));
  for await (const entry of entries) files[entry.header.name] = await buffer(entry);
  return files;
}
