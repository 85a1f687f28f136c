import {
  type ChunkTransport,
  DroverError,
  type ProviderContext,
  type UploadRequest,
  type Volume,
} from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpSettings,
  hasStatus,
  httpSettingsOf,
  refusal,
  summaryOf,
} from '@drover/core/http';
import { writeVmdkStream } from '@drover/formats';
import type { Cluster } from '../api/cluster.js';
import { createExport, diskLink, readToken } from '../exports/export.js';
import { openExported } from '../exports/readers.js';
import { bindAtOnce, createDataVolume, untilPhase } from './claims.js';
import { Planner, type TargetSetup } from './planner.js';
import { planClaim } from './storage.js';
import { replicaNaming } from './volumes.js';

export async function uploadProxyOf(planner: Planner): Promise<{ url: URL; settings: HttpSettings }> {
  const { cluster, options } = planner;
  if (!(await planner.hasCdi()))
    throw new DroverError(
      'UNSUPPORTED',
      'An upload needs CDI. Install it, or set disk_transfer_method to worker.',
    );
  const status = (await planner.visible('cdi-config'))[0]?.status;
  const address = options.upload_proxy_url ?? status?.uploadProxyURL;
  if (!address)
    throw new DroverError(
      'INVALID_INPUT',
      'CDI names no upload proxy. Expose cdi-uploadproxy, and set upload_proxy_url.',
    );
  const settings = {
    ...httpSettingsOf(cluster.session.connection),
    cacert: options.upload_proxy_cacert ?? (status?.uploadProxyCA || undefined),
    trustFix: 'Give its CA as upload_proxy_cacert, or set allow_untrusted.',
  };
  // This way answers once the data is in, and not after a silent conversion that an ingress would time out.
  return {
    url: new URL(
      `${address.replace(/^(?!https?:\/\/)/, 'https://').replace(/\/+$/, '')}/v1beta1/upload-async`,
    ),
    settings,
  };
}

/** CDI picks the format by content, and a guest can write any header on its disk. So the disk goes inside a VMDK. */
export async function uploadVolume(
  setup: TargetSetup,
  request: UploadRequest,
  context: ProviderContext,
): Promise<Volume & { bytesSent: number }> {
  const [{ cluster }, planner, { signal }] = [setup, new Planner(setup, context), context];
  const [{ url, settings }, { spec }] = [
    await uploadProxyOf(planner),
    await planClaim(planner, request.disk),
  ];
  const naming = replicaNaming(request);
  const id = await createDataVolume(
    cluster,
    { ...naming, annotations: { ...naming.annotations, ...bindAtOnce } },
    { upload: {} },
    spec,
    context,
  );
  await untilPhase(cluster, 'data-volume', id, ['UploadReady'], { signal });

  let bytesSent = 0;
  async function* body(): AsyncGenerator<Buffer> {
    for await (const part of writeVmdkStream(request.reader, { signal })) {
      bytesSent += part.length;
      yield part;
    }
  }
  const http = new HttpClient(settings);
  const send = async (): Promise<void> => {
    // A token lasts five minutes, and is looked at only when an upload starts.
    const { status } = await cluster.create(
      'upload-token',
      { metadata: { name: id }, spec: { pvcName: id }, status: {} },
      { signal },
    );
    cluster.session.keepSecret(status?.token);
    const headers = { authorization: `Bearer ${status?.token}`, 'content-type': 'application/octet-stream' };
    const reply = await http.send({ method: 'POST', url, headers, body: body(), signal });
    const text = summaryOf(String(await collect(reply, 2 ** 20)));
    if (reply.status >= 300)
      throw refusal(`Uploading disk ${request.disk.id}`, reply.status, text, {
        413: "Lift the limit on bodies at the proxy's ingress.",
      });
  };
  await cluster.session
    .retrying(send, { signal, mayRepeat: (error) => hasStatus(error, 502, 503) })
    .finally(() => http.close());
  await untilPhase(cluster, 'data-volume', id, ['Succeeded'], { signal, copiesData: true });
  return { id, sizeBytes: request.disk.sizeBytes, bytesSent, details: {} };
}

/** Reads uploaded volumes back without a worker, for a verification. */
export function throughExports(cluster: Cluster, context: ProviderContext): ChunkTransport {
  return {
    async openReader(name, { signal = context.signal } = {}) {
      const { made, secret } = await createExport(cluster, { kind: 'claim', name }, { ...context, signal });
      const token = await readToken(cluster, secret, { signal });
      return openExported(
        cluster.session,
        { name, token, ...diskLink(cluster, made, name, 'auto') },
        { signal },
      );
    },
    openWriter: (name) =>
      Promise.reject(
        new DroverError(
          'UNSUPPORTED',
          `${name} cannot be written again. Set disk_transfer_method to worker.`,
        ),
      ),
    close: async () => undefined,
  };
}
