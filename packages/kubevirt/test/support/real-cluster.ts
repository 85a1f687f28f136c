import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createMutex } from '@drover/core/toolkit';
import { selfSigned } from '../../../../test/support/certificates.js';
import { listen } from '../../../../test/support/servers.js';
import { servePorts } from './ports.js';
import { roles } from './roles.js';
import { parsePath } from './simulator/api-server.js';
import { serveDisk } from './simulator/data-plane.js';
import { Platform } from './simulator/platform.js';
import { isGoing, keyOf, kindTable, World } from './simulator/world.js';

const url = 'https://127.0.0.1:6443';
const isBuiltIn = ({ group }) => ['', 'batch', 'storage.k8s.io'].includes(group);
const kept = kindTable.filter(({ kind }) => kind !== 'UploadTokenRequest');

/** As the administrator. The lab's CA is among Node's. */
async function api(method, path, body?) {
  const headers = { authorization: 'Bearer lab-admin', 'content-type': 'application/json' };
  const reply = await fetch(url + path, { method, headers, body: body && JSON.stringify(body) });
  const answer = await reply.json().catch(() => ({}));
  // Whoever came first has won, and the next round sees that.
  if (reply.ok || [404, 409].includes(reply.status)) return reply.ok ? answer : undefined;
  throw new Error(`${method} ${path}: ${answer.message}`);
}

function pathOf(kind, namespace?) {
  const { group, versions, plural } = kindTable.find((each) => each.kind === kind);
  return `/${group ? `apis/${group}` : 'api'}/${versions[0]}${namespace ? `/namespaces/${namespace}` : ''}/${plural}`;
}

async function installKinds() {
  for (const { kind, plural, group, versions, isGlobal } of kept.filter((each) => !isBuiltIn(each))) {
    const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
    const version = { name: versions[0], served: true, storage: true, schema, subresources: { status: {} } };
    await api('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', {
      metadata: {
        name: `${plural}.${group}`,
        annotations: { 'api-approved.kubernetes.io': 'unapproved, for a test' },
      },
      spec: {
        group,
        scope: isGlobal ? 'Cluster' : 'Namespaced',
        names: { plural, kind },
        versions: [version],
      },
    });
  }
  for (const { kind } of kept) while (!(await api('GET', pathOf(kind)))) await sleep(100);
}

async function bindRoles() {
  const [base, subjects] = ['/apis/rbac.authorization.k8s.io/v1', [{ kind: 'User', name: 'user' }]];
  const binding = ({ metadata }) => ({
    metadata,
    subjects,
    roleRef: { kind: 'ClusterRole', name: metadata.name },
  });
  for (const role of roles) await api('POST', `${base}/clusterroles`, role);
  for (const namespace of ['default', 'other'])
    await api('POST', `${base}/namespaces/${namespace}/rolebindings`, binding(roles[0]));
  await api('POST', `${base}/clusterrolebindings`, binding(roles[1]));
}

async function push(object, before) {
  const { name, namespace } = object.metadata;
  const path = pathOf(object.kind, namespace);
  const { status, ...rest } = object;
  if (before && isGoing(object) && !isGoing(before)) return api('DELETE', `${path}/${name}`);
  const isSame = before && JSON.stringify({ ...before, status }) === JSON.stringify({ ...object, status });
  const saved = isSame
    ? object
    : await (before ? api('PUT', `${path}/${name}`, rest) : api('POST', path, rest));
  if (saved && JSON.stringify(status) !== JSON.stringify(before?.status))
    await api('PUT', `${path}/${name}/status`, { ...saved, status });
}

/** The lab's API server, with the simulator's controllers at work on it. Its user has the README's roles and no other. */
export class RealCluster extends Platform {
  connection = {
    url,
    token: 'lab-user',
    cacert: readFileSync(`${process.env.DROVER_LAB}/server.crt`, 'utf8'),
    poll_interval_seconds: 0.2,
    operation_timeout_seconds: 60,
  };
  private inTurn = createMutex();

  static async start() {
    const [cluster, tls] = [new RealCluster(), selfSigned()];
    const own = await listen((request, response) => cluster.serve(request, response), tls);
    Object.assign(cluster, { dataUrl: own.url, dataCert: tls.cert });
    servePorts(own.server);
    await installKinds();
    await cluster.change((world) => cluster.install(world));
    await bindRoles();
    // KubeVirt's own API is reached through the real server, which checks the permission first.
    const [service, group] = [{ name: 'virt-api', namespace: 'kubevirt' }, 'subresources.kubevirt.io'];
    await api('POST', '/api/v1/namespaces/kubevirt/services', {
      metadata: service,
      spec: { type: 'ExternalName', externalName: 'localhost' },
    });
    await api('DELETE', `/apis/apiregistration.k8s.io/v1/apiservices/v1.${group}`);
    await api('POST', '/apis/apiregistration.k8s.io/v1/apiservices', {
      metadata: { name: `v1.${group}` },
      spec: {
        group,
        version: 'v1',
        groupPriorityMinimum: 1000,
        versionPriority: 1,
        insecureSkipTLSVerify: true,
        service: { ...service, port: own.server.address().port },
      },
    });
    while (!(await api('GET', `/apis/${group}/v1`).catch(() => undefined))) await sleep(200);
    const stop = new AbortController();
    const controlling = (async () => {
      while (!stop.signal.aborted)
        await cluster.change((world) => cluster.runControllers(world)).then(() => sleep(20));
    })();
    return Object.assign(cluster, {
      close: () => Promise.all([stop.abort(), controlling]).finally(own.close),
    });
  }

  /** Reads every object, lets `work` change them, and writes back what differs. */
  change(work) {
    return this.inTurn(async () => {
      const lists = await Promise.all(kept.map(({ kind }) => api('GET', pathOf(kind))));
      const objects = lists.flatMap(({ items, apiVersion }, index) =>
        items.map((each) => ({ ...each, apiVersion, kind: kept[index].kind })),
      );
      const before = new Map(objects.map((each) => [keyOf(each), structuredClone(each)]));
      const world = new World(objects);
      const result = work(world);
      for (const object of world.objects) await push(object, before.get(keyOf(object)));
      this.world = world;
      return result;
    });
  }

  private async serve(request, response) {
    const [address, bytes] = [new URL(request.url, url), await buffer(request)];
    const place = parsePath(request.method, address);
    try {
      if (place)
        return response.end(
          JSON.stringify(
            (place.plural &&
              (await this.change((world) =>
                this.act(world, place, JSON.parse(bytes.length > 0 ? bytes : '{}')),
              ))) ||
              {},
          ),
        );
      const {
        status = 200,
        headers,
        pieces = [],
        json,
      } = serveDisk(this, { url: address, headers: request.headers });
      return response
        .writeHead(status, headers)
        .end(json ? JSON.stringify(json) : Buffer.concat([...pieces]));
    } catch (error) {
      return response.writeHead(error.status ?? 500).end(error.message);
    }
  }
}
