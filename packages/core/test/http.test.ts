import { setTimeout as sleep } from 'node:timers/promises';
import { collect, HttpClient, rangeHeader, readRange, urlPath } from '@drover/core/http';
import { Slots } from '@drover/core/toolkit';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith } from '../../../test/support/disks.js';
import { MiB, savedForms, scratch } from '../../../test/support/files.js';
import { listen } from '../../../test/support/servers.js';

const [own, other, misnamed] = [selfSigned(), selfSigned(), selfSigned([{ type: 2, value: 'esx.example' }])];

async function serve(handle = (_request, response) => response.end('hello'), identity = own) {
  const seen = { requests: 0, connections: 0 };
  const {
    server,
    close,
    url: origin,
  } = await listen((request, response) => {
    seen.requests++;
    handle(request, response);
  }, identity);
  server.on('connection', () => seen.connections++);
  onTestFinished(close);
  const url = new URL('/secret-ticket', origin);
  const send = (settings, request = {}) => new HttpClient(settings).send({ url, ...request });
  return { url, seen, send, get: async (settings) => String(await collect(await send(settings))) };
}

test.each([
  ['its CA', { cacert: own.cert }],
  ['its SHA-1', { thumbprint: own.sha1 }],
  ['its SHA-256 without colons', { thumbprint: own.sha256.replaceAll(':', '').toLowerCase() }],
  ['an opt-out', { allowUntrusted: true }],
])('a server is trusted by %s', async (_, settings) => {
  expect(await (await serve()).get(settings)).toBe('hello');
});

test.each(savedForms(own.cert))('a CA file with %s is read', async (_, bytes) => {
  expect(await (await serve()).get({ cacert: scratch({ 'ca.pem': bytes })('ca.pem') })).toBe('hello');
});

test.each([
  ['nothing', {}, own, 'self signed'],
  ['another CA', { cacert: other.cert }, own, own.sha256],
  [
    'another thumbprint, though its CA is right',
    { cacert: own.cert, thumbprint: other.sha1 },
    own,
    'it is not',
  ],
  ['a certificate for another name', { cacert: misnamed.cert }, misnamed, 'esx.example'],
])('a server that is vouched for by %s gets no request', async (_, settings, identity, reason) => {
  const { get, seen } = await serve(undefined, identity);
  await failsWith(get(settings), 'UNTRUSTED_HOST', reason);
  expect(seen.requests).toBe(0);
});

test('requests share the connections that they may have', async () => {
  const { url, seen } = await serve();
  const client = new HttpClient({ cacert: own.cert, maxConnections: 2 });
  await Promise.all(Array.from({ length: 9 }, async () => collect(await client.send({ url }))));
  expect(seen).toEqual({ requests: 9, connections: 2 });
});

test('a silent server is given up on, and the error does not show the path', async () => {
  const { send } = await serve((_, response) => response.write('part'));
  const error = await collect(await send({ cacert: own.cert, silenceMs: 500 })).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'CONNECTION_FAILED', retryable: true });
  expect(error.message).toMatch(/^(?!.*secret).*silent for 500 ms/);
});

test('a reader that holds a reply back is not taken for a silent server', async () => {
  const { send } = await serve((_, response) => response.end(Buffer.alloc(32 * MiB)));
  const reply = await send({ cacert: own.cert, silenceMs: 500 });
  await sleep(1200);
  expect((await collect(reply)).length).toBe(32 * MiB);
});

test('cancelling ends a read, and a request that waits behind it', async () => {
  const { url } = await serve((_, response) => response.write('part'));
  const [client, run] = [new HttpClient({ cacert: own.cert, maxConnections: 1 }), new AbortController()];
  const reply = await client.send({ url, signal: run.signal });
  const calls = [reply.fill(Buffer.alloc(9)), client.send({ url, signal: run.signal })];
  run.abort();
  await Promise.all(calls.map((call) => failsWith(call, 'ABORTED')));
});

test.each([
  ['the whole file', 200, {}, '0123456789', 'PLATFORM_FAILED'],
  ['another range', 206, { 'content-range': 'bytes 0-3/10' }, '0123', 'PLATFORM_FAILED'],
  ['too little', 206, { 'content-range': 'bytes 2-5/10' }, '23', 'CONNECTION_FAILED'],
  ['too much', 206, { 'content-range': 'bytes 2-5/10' }, '23456', 'CONNECTION_FAILED'],
])('a ranged read that gets %s fails', async (_, status, headers, body, code) => {
  const { send } = await serve((_request, response) => response.writeHead(status, headers).end(body));
  const buffer = Buffer.alloc(4);
  const reply = await send({ cacert: own.cert }, { headers: rangeHeader(buffer, 2) });
  await failsWith(readRange(reply, buffer, 2, 'disk'), code);
});

test('a value stays one segment of a path', () => {
  expect(urlPath`/vms/${'a/../b?c#d'}/disks`).toBe('/vms/a%2F..%2Fb%3Fc%23d/disks');
  expect(() => urlPath`/vms/${'..'}`).toThrow('cannot be a name');
});

test('a slot that a cancelled caller waited for goes to the next', async () => {
  const [slots, run] = [new Slots(1), new AbortController()];
  const release = await slots.take();
  const [cancelled, next] = [slots.take({ signal: run.signal }), slots.take()];
  run.abort();
  await failsWith(cancelled, 'ABORTED');
  release();
  release();
  await next;
  expect(await Promise.race([slots.take(), sleep(20, 'waits')])).toBe('waits');
});
