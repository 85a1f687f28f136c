import { setTimeout as sleep } from 'node:timers/promises';
import { DroverError } from '@drover/core';
import {
  collect,
  confirmRange,
  HttpClient,
  rangeRequest,
  urlPath,
  workerTimeLimits,
} from '@drover/core/http';
import { Slots } from '@drover/core/toolkit';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith } from '../../../test/support/disks.js';
import { MiB, savedForms, scratch } from '../../../test/support/files.js';
import { inCi } from '../../../test/support/rotation.js';
import { listen } from '../../../test/support/servers.js';
import { ReplyParser } from '../src/http/direct-read.js';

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

test('a certificate may be for another name that is given', async () => {
  const { get } = await serve(undefined, misnamed);
  expect(await get({ cacert: misnamed.cert, serverName: 'esx.example' })).toBe('hello');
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

test('a reader that holds a reply back is not taken for a silent server', inCi, async () => {
  const { send } = await serve((_, response) => response.end(Buffer.alloc(32 * MiB)));
  const reply = await send({ cacert: own.cert, silenceMs: 1500 });
  await sleep(3200);
  expect((await collect(reply)).length).toBe(32 * MiB);
});

test('cancelling ends a read, and a request that waits behind it', async () => {
  const { url } = await serve((_, response) => response.write('part'));
  const [client, run] = [new HttpClient({ cacert: own.cert, maxConnections: 1 }), new AbortController()];
  const reply = await client.send({ url, signal: run.signal });
  const calls = [collect(reply), client.send({ url, signal: run.signal })];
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
  const reply = await send({ cacert: own.cert }, rangeRequest(buffer, 2));
  expect(() => confirmRange(reply, buffer, 2, 'disk')).toThrow(expect.objectContaining({ code }));
});

test('direct reads share connections, and an error keeps its text and spares the buffer', async () => {
  const { url, seen } = await serve((request, response) =>
    request.headers.range.includes('=7') ? response.writeHead(500).end('locked') : response.end('0123'),
  );
  const [client, buffer] = [new HttpClient({ cacert: own.cert }), Buffer.alloc(4)];
  const refused = await client.send({ url, ...rangeRequest(buffer, 7) });
  expect([refused.status, String(await collect(refused)), buffer]).toEqual([500, 'locked', Buffer.alloc(4)]);
  expect(await client.send({ url, ...rangeRequest(buffer, 0) })).toMatchObject({ filledBytes: 4 });
  expect([String(buffer), seen]).toEqual(['0123', { requests: 2, connections: 1 }]);
});

test.each([
  ['a cancellation', (_response, run) => run.abort(), 'ABORTED', ''],
  ['silence', () => undefined, 'CONNECTION_FAILED', 'silent for 500 ms'],
  ['a lost connection', (response) => response.destroy(), 'CONNECTION_FAILED', 'failed'],
])('a direct read ends with %s', async (_, then, code, reason) => {
  const run = new AbortController();
  const { send } = await serve((_request, response) => response.write('pa', () => then(response, run)));
  const request = { into: Buffer.alloc(4), signal: run.signal };
  await failsWith(send({ cacert: own.cert, silenceMs: 500 }, request), code, reason);
});

test('direct and streamed requests keep to one limit of connections', async () => {
  const closed = { count: 0 };
  const { url, seen } = await serve(({ socket }, response) => {
    socket.once('close', () => closed.count++);
    response.end('hello');
  });
  const client = new HttpClient({ cacert: own.cert, maxConnections: 1 });
  for (const into of [undefined, Buffer.alloc(5), undefined]) {
    await collect(await client.send({ url, into }));
    await expect.poll(() => seen.connections - closed.count).toBe(1);
  }
});

test('a direct read goes to no impostor, and a header cannot add another', async () => {
  const { send, seen } = await serve();
  await failsWith(send({}, { into: Buffer.alloc(5) }), 'UNTRUSTED_HOST');
  const request = { into: Buffer.alloc(5), headers: { cookie: 'a\r\nx: y' } };
  await failsWith(send({ cacert: own.cert }, request), 'CONNECTION_FAILED', 'Invalid character');
  expect(seen.requests).toBe(0);
});

test.each([
  'HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nab\r\ncd',
  'HTTP/1.1 100 Continue\r\nContent-Length: 1\r\n\r\nHTTP/1.1 206\nCONTENT-LENGTH:6\n\nab\r\ncd',
  'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3;x=y\r\nab\r\r\n003\r\n\ncd\r\n0\r\nA: b\r\n\r\n',
])('the reply %j is read alike wherever it is cut', (text) => {
  for (let step = 1; step <= text.length; step++) {
    const into = Buffer.alloc(6);
    const parser = new ReplyParser(into);
    for (let at = 0; at < text.length; at += step) {
      expect(parser.isDone).toBe(false);
      parser.take(Buffer.from(text.slice(at, at + step)));
    }
    expect([parser.isDone, parser.isReusable, String(into)]).toEqual([true, true, 'ab\r\ncd']);
  }
});

test.each([
  ['SSH-2.0\r\n', 'does not speak HTTP'],
  ['HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n', 'how long'],
  ['HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nab\r\n', 'broken chunk'],
  [`HTTP/1.1 200 OK\r\n${'A: b\r\n'.repeat(20_000)}`, 'do not end'],
])('a broken reply is refused (%#)', (text, reason) => {
  expect(() => new ReplyParser(Buffer.alloc(6)).take(Buffer.from(text))).toThrow(reason);
});

test('a streamed body that fails is not taken for a whole one', async () => {
  const ended = [];
  const { send } = await serve((request) => request.resume().on('close', () => ended.push(request.complete)));
  async function* body() {
    yield Buffer.from('part');
    await sleep(200);
    throw new DroverError('SOURCE_CHANGED', 'It changed.');
  }
  await failsWith(send({ cacert: own.cert }, { method: 'POST', body: body() }), 'SOURCE_CHANGED');
  await expect.poll(() => ended).toEqual([false]);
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

test("a worker's time limits follow operation_timeout_seconds, and a slow system keeps its minimum", () => {
  const slow = { bootTimeoutMs: 1_800_000 };
  expect([3600, 60].map((seconds) => workerTimeLimits({ operation_timeout_seconds: seconds }, slow))).toEqual(
    [
      { bootTimeoutMs: 3_600_000, attachTimeoutMs: 3_600_000 },
      { bootTimeoutMs: 1_800_000, attachTimeoutMs: 60_000 },
    ],
  );
});
