import { connect } from 'node:net';
import { expect } from 'vitest';
import { WebSocketServer } from 'ws';
import { sampleDisk } from '../../../../test/support/disks.js';
import { Cluster } from '../../src/api/cluster.js';
import { forwardPort } from '../../src/api/port-forward.js';

/** Every port of every instance echoes. Gives the list of what is asked for, and by whom. */
export function servePorts(server) {
  const asked = [];
  new WebSocketServer({ server }).on('connection', (socket, { url, headers }) => {
    asked.push([url, headers.authorization]);
    socket.on('message', (data) => socket.protocol === 'plain.kubevirt.io' && socket.send(data));
  });
  return asked;
}

/** Gives the local port that it used. */
export async function echoThrough(connection) {
  const [forward, sent] = [
    await forwardPort(new Cluster(connection, undefined, '.'), 'worker', 22),
    sampleDisk(),
  ];
  const [client, parts] = [connect(forward.port, '127.0.0.1'), []];
  client.write(sent);
  for await (const part of client)
    if (parts.push(part) && parts.reduce((sum, { length }) => sum + length, 0) >= sent.length) break;
  forward.close();
  expect([forward.failure, Buffer.concat(parts).equals(sent)]).toEqual([undefined, true]);
  return forward.port;
}
