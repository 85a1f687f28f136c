const typeOf = (value) =>
  Array.isArray(value)
    ? 'array'
    : Number.isInteger(value)
      ? 'integer'
      : value === null
        ? 'null'
        : typeof value;

/** What is wrong with a value by an OpenAPI schema. Unlike in OpenAPI, a field that the schema lacks is wrong. */
export function faultsIn(value, schema, definitions = {}, path = '') {
  const reference = schema.$ref ?? schema.allOf?.[0].$ref;
  if (reference) return faultsIn(value, definitions[reference.split('/').at(-1)], definitions, path);
  const [types, type] = [[schema.type ?? []].flat(), typeOf(value)];
  if (types.length > 0 && !types.includes(type) && !(type === 'integer' && types.includes('number')))
    return [`${path} is no ${types}`];
  if (schema.enum && !schema.enum.includes(value)) return [`${path} is none of ${schema.enum}`];
  if (type === 'array')
    return value.flatMap((each, index) =>
      faultsIn(each, schema.items ?? {}, definitions, `${path}.${index}`),
    );
  if (type !== 'object') return [];
  const isOpen =
    schema['x-kubernetes-preserve-unknown-fields'] ||
    types.length === 0 ||
    (path === '.metadata' && !schema.properties);
  return [
    ...(schema.required ?? []).filter((key) => !(key in value)).map((key) => `${path}.${key} is missing`),
    ...Object.entries(value).flatMap(([key, each]) => {
      const own =
        schema.properties?.[key] ??
        schema.additionalProperties ??
        (isOpen && !schema.properties ? {} : undefined);
      return own ? faultsIn(each, own, definitions, `${path}.${key}`) : [`${path}.${key} is unknown`];
    }),
  ];
}
