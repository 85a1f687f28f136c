import { randomUUID } from 'node:crypto';
import { isZero } from '@drover/core/toolkit';
import { encodeFixedFooter } from '@drover/formats';
import { MemoryDisk } from '@drover/testkit';
import { MiB } from '../../../../../test/support/files.js';
import { refuse } from './replies.js';

/** Every blob is kept as the data of a disk, and 512 bytes after it. */
export const vhdOf = (data) => ({ data, footer: encodeFixedFooter(data.sizeBytes) });
export const cloneVhd = ({ data, footer }) => ({ data: data.clone(), footer: Buffer.from(footer) });

export function requireVhd(vhd) {
  const { data, footer } = vhd;
  const sum = footer.reduce((total, byte, at) => (at >= 64 && at < 68 ? total : total + byte), 0);
  const isFixed = footer.toString('latin1', 0, 8) === 'conectix' && footer.readUInt32BE(60) === 2;
  if (
    !isFixed ||
    footer.readUInt32BE(64) !== ~sum >>> 0 ||
    Number(footer.readBigUInt64BE(48)) !== data.sizeBytes
  )
    refuse(400, 'InvalidVhd', 'The footer is not that of a fixed VHD of this size.');
  if (data.sizeBytes % MiB || data.sizeBytes < 20 * MiB)
    refuse(400, 'InvalidVhd', 'The size must be whole MiB, and 20 at least.');
  return vhd;
}

export function blobAt(sim, url) {
  const [, accountName, containerName, ...rest] = url.pathname.split('/').map(decodeURIComponent);
  const account =
    sim.all('storageAccounts').find(({ name }) => name === accountName) ?? refuse(404, 'ResourceNotFound');
  const [container, name, time] = [
    account._containers.get(containerName),
    rest.join('/'),
    url.searchParams.get('snapshot'),
  ];
  const base = container?.get(name);
  return {
    account,
    containerName,
    container,
    name,
    time,
    base,
    blob: time ? base?.snapshots.get(time) : base,
  };
}

/** What a URL opens, if its signature or the request's token is good. */
function open(sim, url, request) {
  const denied = () => refuse(403, 'AuthenticationFailed', 'Server failed to authenticate the request.');
  const sig = url.searchParams.get('sig');
  if (url.pathname.startsWith('/md-')) {
    const thing = [...sim.things.values()].find(
      ({ _grant }) => _grant?.path === url.pathname && _grant.sig === sig,
    );
    if (!thing || thing._grant.until < sim.now()) denied();
    if (thing.properties.dataAccessAuthMode === 'AzureActiveDirectory')
      sim.requireToken(request, 'https://disk.azure.com/');
    if (
      request.method !== 'GET' &&
      request.method !== 'HEAD' &&
      (thing._grant.access !== 'Write' || url.searchParams.get('comp') !== 'page')
    )
      refuse(403, 'AuthorizationPermissionMismatch');
    return { blob: thing._vhd, thing };
  }
  const found = blobAt(sim, url);
  if (found.account.properties.allowSharedKeyAccess === false)
    sim.requireToken(request, 'https://storage.azure.com');
  else if (!(found.account._signatures.get(sig) > sim.now())) denied();
  return found;
}

function rangeOf({ headers }, { data }, isPages) {
  const [start, end] = /^bytes=(\d+)-(\d+)$/
    .exec(headers['x-ms-range'] ?? headers.range)
    .slice(1)
    .map(Number);
  if (isPages && (start % 512 || (end + 1) % 512)) refuse(416, 'InvalidPageRange');
  if (end < start || end >= data.sizeBytes + 512) refuse(416, isPages ? 'InvalidPageRange' : 'InvalidRange');
  const inData = Math.max(Math.min(end + 1, data.sizeBytes) - start, 0);
  return { start, end, inData, length: end + 1 - start };
}

function putPages(sim, request, { blob, time }) {
  const { start, inData, length } = rangeOf(request, blob, true);
  const isClear = request.headers['x-ms-page-write'] === 'clear';
  if (time || blob.managedBy) refuse(412, 'LeaseIdMissing');
  if (!isClear && length > 4 * MiB) refuse(413, 'RequestBodyTooLarge');
  if (request.bytes.length !== (isClear ? 0 : length)) refuse(400, 'InvalidHeaderValue');
  if (isClear) blob.data.zero({ offset: start, length: inData });
  else blob.data.write(request.bytes.subarray(0, inData), start);
  if (inData < length) blob.footer = isClear ? Buffer.alloc(512) : request.bytes.subarray(inData);
  blob.etag = undefined;
  return sim.reply(201);
}

/** Set Blob Properties. What was the footer becomes data. */
function resize(sim, { headers }, { blob }) {
  const sizeBytes = headers['x-ms-blob-content-length'] - 512;
  if (sizeBytes % 512 || sizeBytes < blob.data.sizeBytes) refuse(400, 'InvalidHeaderValue');
  if (sizeBytes > blob.data.sizeBytes) {
    const data = blob.data.clone(sizeBytes).write(blob.footer, blob.data.sizeBytes);
    Object.assign(blob, { data, footer: Buffer.alloc(512), etag: undefined });
  }
  return sim.reply(200);
}

function baselineOf(sim, request, { base, thing }) {
  const [url, time] = [
    request.headers['x-ms-previous-snapshot-url'],
    request.url.searchParams.get('prevsnapshot'),
  ];
  if (time) return base?.snapshots.get(time) ?? refuse(409, 'PreviousSnapshotNotFound');
  if (!url) return undefined;
  if (request.headers['x-ms-version'] < '2019-04-19') refuse(400, 'UnsupportedHeader');
  const older = open(sim, new URL(url), request);
  const [own, theirs] = [thing, older.thing].map(({ properties }) => properties.incrementalSnapshotFamilyId);
  return own && own === theirs ? older.blob : refuse(409, 'PreviousSnapshotOperationNotSupported');
}

/** Written and cleared ranges come mixed, in the order of the disk, and a few to a page. */
function listPages(sim, request, found) {
  const { data } = found.blob;
  const [{ start, end }, older, rows] = [
    rangeOf(request, found.blob, true),
    baselineOf(sim, request, found),
    [],
  ];
  const changed = data.differences(older?.data, 512);
  const note = (tag, from, to) => {
    if (to < start || from > end) return;
    if (rows.at(-1)?.tag === tag && rows.at(-1).to + 1 === from) rows.at(-1).to = Math.min(to, end);
    else rows.push({ tag, from: Math.max(from, start), to: Math.min(to, end) });
  };
  for (const { offset, length } of changed) {
    if (!older) note('PageRange', offset, offset + length - 1);
    else
      for (let at = offset; at < offset + length; at += 512)
        note(isZero(data.read(at, 512)) ? 'ClearRange' : 'PageRange', at, at + 511);
  }
  if (!older) note('PageRange', data.sizeBytes, data.sizeBytes + 511);
  const first = Number(request.url.searchParams.get('marker')?.slice(2) ?? 0);
  const count = request.headers['x-ms-version'] < '2020-10-02' ? rows.length : 4;
  const page = rows
    .slice(first, first + count)
    .map(({ tag, from, to }) => `<${tag}><Start>${from}</Start><End>${to}</End></${tag}>`);
  return xml(
    sim,
    `<PageList>${page.join('')}<NextMarker>${first + count < rows.length ? `m+${first + count}` : ''}</NextMarker></PageList>`,
  );
}

const xml = (sim, text) =>
  sim.reply(200, Buffer.from(`\ufeff<?xml version="1.0" encoding="utf-8"?>${text}`), {
    'content-type': 'application/xml',
  });

function onContainer(sim, { method, url }, { account, container, containerName }) {
  if (method === 'PUT') {
    if (container) refuse(409, 'ContainerAlreadyExists');
    account._containers.set(containerName, new Map());
    return sim.reply(201);
  }
  if (!container) refuse(404, 'ContainerNotFound');
  if (!url.searchParams.has('comp')) return sim.reply(200);
  const rows = [...container]
    .filter(([name]) => name.startsWith(url.searchParams.get('prefix')))
    .flatMap(([name, { snapshots }]) =>
      [...snapshots, []].map(([time, each]) => {
        const more = time
          ? `<Snapshot>${time}</Snapshot><Metadata>${each.owner ? `<drover>${each.owner}</drover>` : ''}</Metadata>`
          : '';
        return `<Blob><Name>${name}</Name>${more}<Properties/></Blob>`;
      }),
    );
  return xml(sim, `<EnumerationResults><Blobs>${rows.join('')}</Blobs><NextMarker/></EnumerationResults>`);
}

function putBlob(sim, request, { container, name, base }) {
  const { 'x-ms-copy-source': source, 'x-ms-blob-content-length': length } = request.headers;
  if (base?.copyPolls > 0) refuse(409, 'PendingCopyOperation');
  if (source) {
    const { blob } = open(sim, new URL(source), { ...request, method: 'GET' });
    container.set(name, {
      ...cloneVhd(blob ?? refuse(404, 'CannotVerifyCopySource')),
      snapshots: new Map(),
      copyPolls: 2,
    });
    return sim.reply(202, undefined, { 'x-ms-copy-status': 'pending', 'x-ms-copy-id': randomUUID() });
  }
  if (length % 512 || length > 8 * 2 ** 40) refuse(400, 'InvalidHeaderValue');
  container.set(name, {
    data: new MemoryDisk(length - 512),
    footer: Buffer.alloc(512),
    snapshots: new Map(),
  });
  return sim.reply(201);
}

function deleteBlob(sim, { headers }, { container, name, base, time }) {
  if (time) base.snapshots.delete(time);
  else if (base.managedBy) refuse(412, 'LeaseIdMissing');
  else if (base.snapshots.size > 0 && headers['x-ms-delete-snapshots'] !== 'include')
    refuse(409, 'SnapshotsPresent');
  else container.delete(name);
  return sim.reply(202);
}

export function serveBlobs(sim, request) {
  const { method, url, headers } = request;
  const [found, comp] = [open(sim, url, request), url.searchParams.get('comp')];
  const { blob } = found;
  if (url.searchParams.get('restype') === 'container') return onContainer(sim, request, found);
  if (!found.thing && !found.container) refuse(404, 'ContainerNotFound');
  if (method === 'PUT' && !comp) return putBlob(sim, request, found);
  if (!blob) refuse(404, 'BlobNotFound');
  if (comp === 'page') return putPages(sim, request, found);
  if (comp === 'properties') return resize(sim, request, found);
  if (comp === 'pagelist') return listPages(sim, request, found);
  if (comp === 'snapshot') {
    const time = `2026-01-01T00:00:00.${String(sim.requests.length).padStart(7, '0')}Z`;
    blob.snapshots.set(time, { ...cloneVhd(blob), owner: headers['x-ms-meta-drover'] });
    return sim.reply(201, undefined, { 'x-ms-snapshot': time });
  }
  if (method === 'DELETE') return deleteBlob(sim, request, found);
  const size = blob.data.sizeBytes + 512;
  if (method === 'HEAD') {
    const copy = blob.copyPolls !== undefined && {
      'x-ms-copy-status': blob.copyPolls-- > 0 ? 'pending' : 'success',
    };
    // Each write gives a new ETag, and a snapshot does not. `azurite.box.test.ts` holds Azurite to the same.
    blob.etag ??= `"${randomUUID()}"`;
    const headers = { 'content-length': size, 'x-ms-blob-type': 'PageBlob', etag: blob.etag };
    return sim.reply(200, undefined, { ...headers, ...copy });
  }
  const { start, end, inData, length } = rangeOf(request, blob, false);
  const bytes = Buffer.concat([blob.data.read(start, inData), blob.footer], length);
  return sim.reply(206, bytes, { 'content-range': `bytes ${start}-${end}/${size}` });
}

const accounts = '/providers/Microsoft.Storage/storageAccounts';

export const accountRoutes = {
  [`GET ${accounts}`]: (sim, request) => sim.page(sim.all('storageAccounts'), request),
  [`GET /resourceGroups/{}${accounts}/{}`]: (sim, { id }) => sim.need(id),
  [`POST /resourceGroups/{}${accounts}/{}/listAccountSas`](sim, { id, body }) {
    const [account, sig] = [sim.need(id), randomUUID()];
    account._signatures.set(sig, sim.now() + Date.parse(body.signedExpiry) - Date.now());
    return {
      accountSasToken: account._sign?.(body) ?? `sv=2015-04-05&ss=b&sp=${body.signedPermission}&sig=${sig}`,
    };
  },
};
