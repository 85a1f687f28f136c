import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { sharedData } from '../../../../test/support/files.js';
import { faultsIn } from '../../../../test/support/strict-schema.js';

export const specFolder = sharedData('specs/lxd');

/** Gives a function that lists what a server's own document finds wrong with a call that the simulator has answered. */
export function specOf(flavor) {
  const { paths, definitions } = parse(
    readFileSync(join(specFolder, flavor === 'lxd' ? 'lxd-AGPL' : 'incus', 'rest-api.yaml'), 'utf8'),
  );
  // Incus's document leaves out what these maps hold.
  const texts = { type: 'object', additionalProperties: { type: 'string' } };
  Object.assign(definitions, {
    ConfigMap: texts,
    DevicesMap: { type: 'object', additionalProperties: texts },
  });
  const routes = Object.entries(paths).map(([path, methods]) => ({
    pattern: new RegExp(`^${path.split('?')[0].replace(/\{\w+\}/g, '[^/]+')}$`),
    isRecursive: path.includes('recursion=1'),
    methods,
  }));
  return ({ method, url, body, result }) => {
    const fitting = routes.filter(
      ({ pattern, methods }) => pattern.test(url.pathname) && methods[method.toLowerCase()],
    );
    const route =
      fitting.find(({ isRecursive }) => isRecursive === url.searchParams.has('recursion')) ?? fitting[0];
    if (!route) return [`${method} ${url.pathname} is not in the document`];
    const { parameters = [], responses } = route.methods[method.toLowerCase()];
    const [sent, answered] = [
      parameters.find((each) => each.in === 'body')?.schema,
      responses[200]?.schema?.properties?.metadata,
    ];
    return [
      ...(body ? faultsIn(body, sent, definitions) : []),
      ...(method === 'GET' && result && answered
        ? faultsIn(JSON.parse(JSON.stringify(result)), answered, definitions)
        : []),
    ].map((fault) => `${method} ${url.pathname}: ${fault}`);
  };
}
