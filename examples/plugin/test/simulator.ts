import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { FaultInjector, type Gate, InjectedFault, MemoryDisk } from '@drover/testkit';
import { Platform, Refusal } from './platform.js';

const token = 'simulated-token';

interface Call {
  id: string;
  range: { offset: number; length: number };
  body: Buffer;
}

function routesOf(platform: Platform): Record<string, (call: Call) => unknown> {
  const power = (running: boolean) => (call: Call) => Object.assign(platform.machine(call.id), { running });
  return {
    'GET /networks': () => platform.networks,
    'GET /machines': () => [...platform.machines.values()],
    'POST /machines': ({ body }) => platform.addMachine(JSON.parse(String(body))),
    'GET /machines/:id': ({ id }) => platform.machine(id),
    'DELETE /machines/:id': ({ id }) => platform.machines.delete(platform.machine(id).id),
    'POST /machines/:id/start': power(true),
    'POST /machines/:id/shutdown': ({ id }) => platform.shutDown(id),
    'POST /machines/:id/stop': power(false),
    'POST /machines/:id/note': ({ id, body }) =>
      Object.assign(platform.machine(id), { note: JSON.parse(String(body)).note }),
    'POST /machines/:id/snapshot': ({ id, body }) => platform.snapshot(id, JSON.parse(String(body)).tag),
    'GET /volumes': () => [...platform.volumes.values()],
    'POST /volumes': ({ body }) => {
      const { copyOf, sizeBytes, tag } = JSON.parse(String(body));
      return platform.addVolume(
        copyOf ? platform.disk(copyOf).clone(sizeBytes) : new MemoryDisk(sizeBytes),
        tag,
      );
    },
    'GET /volumes/:id': ({ id }) => platform.volume(id),
    'DELETE /volumes/:id': ({ id }) => platform.deleteVolume(id),
    'GET /volumes/:id/extents': async ({ id, range }) => {
      const extents = [];
      for await (const extent of platform.disk(id).reader().extents(range)) extents.push(extent);
      return extents;
    },
    'GET /volumes/:id/data': ({ id, range }) => platform.disk(id).read(range.offset, range.length),
    'PUT /volumes/:id/data': ({ id, range, body }) => void platform.writable(id).write(body, range.offset),
    'DELETE /volumes/:id/data': ({ id, range }) => void platform.writable(id).zero(range),
  };
}

function rangeOf({ headers }: IncomingMessage, query: URLSearchParams) {
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(headers.range ?? '') ?? [];
  return first
    ? { offset: Number(first), length: Number(last) - Number(first) + 1 }
    : { offset: Number(query.get('offset')), length: Number(query.get('length')) };
}

/** Serves a fresh platform on loopback. Every call passes `gate`, where the conformance suite may fail it. */
export async function startSimulator(gate: Gate = new FaultInjector()) {
  const platform = new Platform();
  const routes = routesOf(platform);

  async function answer(request: IncomingMessage, response: ServerResponse) {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://localhost');
    const [, collection, id = '', part] = pathname.split('/');
    const name = `${request.method} /${[collection, id && ':id', part].filter(Boolean).join('/')}`;
    const call = {
      id: decodeURIComponent(id),
      range: rangeOf(request, searchParams),
      body: await buffer(request),
    };
    const route = routes[name];
    if (request.headers.authorization !== `Bearer ${token}`) throw new Refusal(401, 'The token is wrong');
    if (!route) throw new Refusal(404, `There is no ${name}`);
    const result = await gate[request.method === 'GET' ? 'read' : 'change'](name, () => route(call));
    if (!Buffer.isBuffer(result)) return response.end(JSON.stringify(result ?? {}));
    const { offset, length } = call.range;
    const headers = { 'content-length': length, 'content-range': `bytes ${offset}-${offset + length - 1}/*` };
    return response.writeHead(206, headers).end(result);
  }

  const server = createServer((request, response) =>
    answer(request, response).catch((error) => {
      if (error instanceof InjectedFault && error.retryable) response.destroy();
      else response.writeHead(error instanceof Refusal ? error.status : 400).end(error.message);
    }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    platform,
    connection: { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, token },
    close: () => void server.close().closeAllConnections(),
  };
}
