import { piecesOf } from '../../../../../test/support/servers.js';
import { streamVmdk } from '../../../../../tools/samples/stream-vmdk.js';

function ranged(file, { range }) {
  const size = file.sizeBytes ?? file.length;
  const [, start = 0, last = size - 1] = /^bytes=(\d+)-(\d+)$/.exec(range)?.map(Number) ?? [];
  if (range && last >= size) return { status: 416 };
  const headers = {
    'content-length': last + 1 - start,
    ...(range && { 'content-range': `bytes ${start}-${last}/${size}` }),
  };
  return { status: range ? 206 : 200, headers, body: piecesOf(file, start, last + 1) };
}

/** Once as a form, where a plus is a blank, and then again. */
const queryValue = (url, key) =>
  url.searchParams.get(key).replaceAll('+', ' ').split('/').map(decodeURIComponent);

function pathOf(object) {
  return object.parent?.parent ? [...pathOf(object.parent), object.name] : [object.name];
}

export function datastoreFile(sim, { url, headers, session }) {
  if (!session || sim.lacking.includes('Datastore.FileManagement')) return { status: 401 };
  const path = decodeURIComponent(url.pathname.slice('/folder/'.length));
  const isAsked = ({ name, parent }) =>
    JSON.stringify([[name], pathOf(parent.parent)]) ===
    JSON.stringify([queryValue(url, 'dsName'), queryValue(url, 'dcPath')]);
  for (const vm of sim.vms)
    for (const [layer, disk] of path.startsWith(`${vm.folder}/`) ? vm.layers : []) {
      const name = path.slice(vm.folder.length + 1);
      if (!isAsked(disk.datastore)) continue;
      if (name === `${layer.name}.vmdk`) return ranged(layer.descriptor, headers);
      // vSAN keeps the data in objects, and not in files.
      if (name !== layer.dataName || disk.datastore.kind === 'vsan') continue;
      const isLocked = layer === disk.top && vm.power === 'poweredOn';
      return isLocked ? { status: 500, body: ['Device or resource busy'] } : ranged(layer.data, headers);
    }
  return { status: 404 };
}

export function exportedDisk(sim, { url }) {
  const leases = [...sim.objects.values()].filter(
    ({ type, state }) => type === 'HttpNfcLease' && state === 'ready',
  );
  const file = leases.flatMap(({ files }) => files).find(({ path }) => path === url.pathname);
  return file
    ? { status: 200, body: [sim.alterExport(streamVmdk(file.layer.content.read()))] }
    : { status: 404 };
}

/** What VDDK would read, for the stand-in of its plugin. The query holds the plugin's parameters. */
export function vddkDisk(sim, { url, headers }) {
  const lines = String(Buffer.from(url.search.slice(1), 'base64url'))
    .trimEnd()
    .split('\n');
  const given = Object.fromEntries(lines.map((line) => /^(.*?)=(.*)$/.exec(line).slice(1)));
  sim.vddkParameters = given;
  const vm = sim.objects.get(given.vm.replace('moref=', ''));
  const held = given.snapshot
    ? sim.objects.get(given.snapshot)?.held
    : vm?.disks.map((disk) => ({ disk, layer: disk.top }));
  const found = held?.find(
    ({ disk, layer }) => vm.fileName(disk, layer) === given.file && !disk.isIndependent,
  );
  const isLetIn =
    given.user === sim.username && given.password === sim.password && given.thumbprint === sim.tls.sha1;
  const [start = 0, asked = 511] = /(\d+)-(\d+)/.exec(headers.range)?.slice(1).map(Number) ?? [];
  // The curl plugin of nbdkit 1.32 asks for one byte more than it needs.
  const last = asked % 512 === 0 ? asked - 1 : asked;
  const isWhole = start % 512 === 0 && (last + 1) % 512 === 0 && last - start < 2 * 2 ** 20;
  const isLocked = !given.snapshot && vm?.power === 'poweredOn';
  if (!found || !isLetIn || !isWhole || isLocked) return { status: 400 };
  const reply = ranged(found.layer.content, { range: headers.range && `bytes=${start}-${last}` });
  return { ...reply, headers: { ...reply.headers, 'accept-ranges': 'bytes' } };
}
