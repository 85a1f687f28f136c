import { type CallOptions, DroverError, isDroverError } from '@drover/core';
import { hasStatus, unlessRefused, urlPath, withAbsoluteCa } from '@drover/core/http';
import { parseDocument } from '@drover/core/toolkit';
import { connectionSchema } from '../connection.js';
import { type KindName, kinds, type ObjectOf } from './kinds.js';
import { resolveAccess } from './kubeconfig.js';
import type { Metadata } from './objects.js';
import { Session } from './session.js';
import { type Page, type WatchWait, watchUntil } from './watch.js';

export interface Place extends CallOptions {
  /** Default: the provider's. `null` is all of them. */
  namespace?: string | null | undefined;
}

/** Narrows a list, in Kubernetes's syntax. */
export interface Selection extends Place {
  labelSelector?: string;
  fieldSelector?: string;
}

/** What is sent to create an object, without its kind. */
export type Manifest = { metadata: Metadata } & Record<string, unknown>;

const pageSize = '100';

/** Resolves to `undefined` where the account may not look, or the cluster has no such kind. */
export const ifVisible = <T>(call: Promise<T>): Promise<T | undefined> => unlessRefused(call, 403, 404);

/** The objects of one cluster, by default in one namespace. */
export class Cluster {
  readonly session: Session;
  readonly namespace: string;
  readonly endpoint: string;
  private readonly served = new Map<string, string[]>();

  constructor(document: unknown, namespace: string | undefined, baseFolder: string) {
    const connection = withAbsoluteCa(
      parseDocument(connectionSchema, document ?? {}, 'kubevirt connection'),
      baseFolder,
    );
    const access = resolveAccess(connection, baseFolder);
    this.session = new Session(access, connection);
    this.namespace = namespace ?? access.namespace;
    this.endpoint = `${access.cluster.server}/namespaces/${this.namespace}`;
  }

  /** The best version of a kind that the cluster has, if it has any. */
  async versionOf(name: KindName, { signal }: CallOptions): Promise<string | undefined> {
    const { group, versions } = kinds[name];
    if (!this.served.has(group)) {
      const asking = this.session.json<{ versions?: { version: string }[] }>(`/apis/${group}`, { signal });
      const found = (await unlessRefused(asking, 404))?.versions?.map(({ version }) => version);
      if (found) this.served.set(group, found);
    }
    return versions.find((version) => this.served.get(group)?.includes(version));
  }

  /** Resolves to `undefined` if there is no such object. */
  async find<N extends KindName>(kind: N, name: string, place: Place): Promise<ObjectOf<N> | undefined> {
    // The server refuses these outright, and nothing has such a name.
    if (/^\.{0,2}$|[/%]/.test(name) || /^\.{0,2}$|[/%]/.test(place.namespace ?? this.namespace))
      return undefined;
    const path = (await this.locate(kind, place)).path + urlPath`/${name}`;
    return unlessRefused(this.session.json<ObjectOf<N>>(path, { signal: place.signal }), 404);
  }

  /** Like {@link find}, where `undefined` must be the cluster's own word: a proxy in front of it can give 404 too. */
  async findListed<N extends KindName>(
    kind: N,
    name: string,
    place: Place,
  ): Promise<ObjectOf<N> | undefined> {
    const { signal, namespace } = place;
    return (await this.list(kind, { signal, namespace, fieldSelector: `metadata.name=${name}` }))[0];
  }

  async get<N extends KindName>(kind: N, name: string, place: Place): Promise<ObjectOf<N>> {
    const found = await this.find(kind, name, place);
    if (found) return found;
    const where = kinds[kind].isGlobal ? 'The cluster' : `The namespace ${place.namespace ?? this.namespace}`;
    throw new DroverError('NOT_FOUND', `${where} has no ${kinds[kind].kind} "${name}". Check the name.`);
  }

  /** A list that outlasts the server's memory of it starts again, and gives no object twice. */
  async *pages<N extends KindName>(kind: N, place: Selection): AsyncGenerator<ObjectOf<N>[]> {
    const { labelSelector, fieldSelector } = place;
    const [{ path }, seen] = [await this.locate(kind, place), new Set<unknown>()];
    for (let [next, restarts]: [string | undefined, number] = [undefined, 0]; ; ) {
      const call = {
        signal: place.signal,
        query: { limit: pageSize, continue: next, labelSelector, fieldSelector },
      };
      const asking: Promise<Page<ObjectOf<N>>> = this.session.json(path, call);
      const page: Page<ObjectOf<N>> | undefined = await (next && restarts < 3
        ? unlessRefused(asking, 410)
        : asking);
      const fresh = (page?.items ?? []).filter(({ metadata }) => !seen.has(metadata.uid));
      for (const { metadata } of fresh) seen.add(metadata.uid);
      yield fresh;
      next = page?.metadata?.continue || undefined;
      if (!page) restarts++;
      else if (!next) return;
    }
  }

  async list<N extends KindName>(kind: N, place: Selection): Promise<ObjectOf<N>[]> {
    const all: ObjectOf<N>[] = [];
    for await (const page of this.pages(kind, place)) all.push(...page);
    return all;
  }

  async create<N extends KindName>(kind: N, manifest: Manifest, place: Place): Promise<ObjectOf<N>> {
    const { path, apiVersion } = await this.locate(kind, place);
    const body = { apiVersion, kind: kinds[kind].kind, ...manifest };
    // An old server would drop a field that it does not know, and so make something else than we meant.
    return this.session.json(path, {
      method: 'POST',
      query: { fieldValidation: 'Strict' },
      body,
      signal: place.signal,
    });
  }

  /** Merges in what `change` makes of the object as it is. If someone else changes it meanwhile, that is done again. */
  async update<N extends KindName>(
    kind: N,
    name: string,
    change: (current: ObjectOf<N>) => { metadata?: object; spec?: object; status?: object } | undefined,
    place: Place,
  ): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const current = await this.get(kind, name, place);
      const patch = change(current);
      if (!patch) return;
      const path = `${(await this.locate(kind, place)).path}${urlPath`/${name}`}${patch.status ? '/status' : ''}`;
      const body = {
        ...patch,
        metadata: { ...patch.metadata, resourceVersion: current.metadata.resourceVersion },
      };
      try {
        await this.session.json(path, { method: 'PATCH', body, signal: place.signal });
        return;
      } catch (error) {
        if (!hasStatus(error, 409) || attempt === 10) throw error;
      }
    }
  }

  /** Asks for that very object to go, and what it owns. Success if it is gone already. */
  async beginDeletion(kind: KindName, { name, uid }: Metadata, place: Place): Promise<void> {
    const body = { apiVersion: 'v1', kind: 'DeleteOptions', preconditions: { uid } };
    const policy = ['data-volume', 'machine', 'job'].includes(kind) ? 'Foreground' : 'Background';
    const path = (await this.locate(kind, place)).path + urlPath`/${name}`;
    const call = {
      method: 'DELETE' as const,
      body: { ...body, propagationPolicy: policy },
      signal: place.signal,
    };
    await unlessRefused(this.session.json(path, call), 404, 409);
  }

  async delete(kind: KindName, metadata: Metadata, place: Place): Promise<void> {
    await this.beginDeletion(kind, metadata, place);
    const explain = (): string => `The ${kinds[kind].kind} ${metadata.name} is still there`;
    await this.until(kind, metadata.name, (now) => now?.metadata.uid !== metadata.uid, { ...place, explain });
  }

  /** Watches one object, which is `undefined` while there is none, until `look` gives something. */
  async until<N extends KindName, T>(
    kind: N,
    name: string,
    look: (object: ObjectOf<N> | undefined) => T | undefined | false,
    wait: Omit<WatchWait, 'explain'> & Place & { explain(last: ObjectOf<N> | undefined): string },
  ): Promise<T> {
    let last: ObjectOf<N> | undefined;
    const remember = (object: ObjectOf<N> | undefined): T | undefined | false => {
      last = object;
      return look(object);
    };
    const { path } = await this.locate(kind, wait);
    return watchUntil(this.session, { path, name }, remember, { ...wait, explain: () => wait.explain(last) });
  }

  /** The path of a call of KubeVirt's own on a machine or an instance. */
  actionPath(kind: 'machine' | 'instance', name: string, action: string): string {
    const { plural } = kinds[kind];
    return `${urlPath`/apis/subresources.kubevirt.io/v1/namespaces/${this.namespace}/${plural}/${name}`}/${action}`;
  }

  /** Gives the refusal if the machine is not in the state for it, as also after a repeat. */
  async act(
    kind: 'machine' | 'instance',
    name: string,
    action: string,
    body: object,
    { signal }: CallOptions,
  ): Promise<DroverError | undefined> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.session.json(this.actionPath(kind, name, action), { method: 'PUT', body, signal });
        return undefined;
      } catch (error) {
        if (!isDroverError(error) || !hasStatus(error, 409)) throw error;
        // That one means only that a controller changed the object at the same moment.
        if (attempt === 5 || !error.message.includes('jsonpatch test')) return error;
      }
    }
  }

  private async locate(name: KindName, place: Place): Promise<{ path: string; apiVersion: string }> {
    const { group, versions, plural, isGlobal } = kinds[name];
    const version = (versions.length > 1 && (await this.versionOf(name, place))) || versions[0];
    const apiVersion = group ? `${group}/${version}` : `${version}`;
    const { namespace = this.namespace } = place;
    const scope = isGlobal || namespace === null ? '' : urlPath`/namespaces/${namespace}`;
    return { apiVersion, path: `/${group ? 'apis' : 'api'}/${apiVersion}${scope}/${plural}` };
  }
}
