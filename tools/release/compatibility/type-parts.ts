// What the comparison needs to know about one type.
import ts from 'typescript';

export const membersOf = (type: ts.Type): readonly ts.Type[] => (type.isUnion() ? type.types : [type]);

export const has = (type: ts.Type, flags: ts.TypeFlags): boolean => (type.flags & flags) !== 0;

const hasObjectFlags = (type: ts.Type, flags: ts.ObjectFlags): boolean =>
  has(type, ts.TypeFlags.Object) && ((type as ts.ObjectType).objectFlags & flags) !== 0;

export const isReference = (type: ts.Type): type is ts.TypeReference =>
  hasObjectFlags(type, ts.ObjectFlags.Reference);

/** Whether it has no members of its own to compare, such as `string`, `4` or `undefined`. */
export const isPlain = (type: ts.Type): boolean =>
  !has(type, ts.TypeFlags.Object | ts.TypeFlags.Intersection | ts.TypeFlags.Instantiable);

/** Whether it is a formula that only a type argument can resolve, such as `keyof T`. */
export function isFormula(type: ts.Type, checker: ts.TypeChecker): boolean {
  if (has(type, ts.TypeFlags.Instantiable)) return true;
  if (!hasObjectFlags(type, ts.ObjectFlags.Mapped)) return false;
  // One that maps a list of unknown length has the members of an array.
  const isOverList =
    !checker.isArrayType(type) && !checker.isTupleType(type) && checker.isArrayLikeType(type);
  return (
    isOverList || checker.getPropertiesOfType(type).length + checker.getIndexInfosOfType(type).length === 0
  );
}

/** The compiler takes a name that it cannot find for `any`, which would pass every comparison. */
export const isUnresolved = (type: ts.Type): boolean =>
  /^(error|unresolved)$/.test(Reflect.get(type, 'intrinsicName') ?? '');

export const isClassInstance = (type: ts.Type): boolean =>
  isReference(type) && hasObjectFlags(type.target, ts.ObjectFlags.Class);

/** The name that it was declared with, unless it is anonymous or a mere application such as `Pick<Vm, 'id'>`. */
export function nameOf(type: ts.Type): string | undefined {
  const symbol = type.aliasSymbol ?? type.getSymbol();
  const kinds = ts.SymbolFlags.TypeAlias | ts.SymbolFlags.Interface | ts.SymbolFlags.Class;
  const isApplied = type.aliasTypeArguments || (isReference(type) && type.target.typeParameters);
  return symbol && symbol.flags & kinds && !isApplied ? symbol.name : undefined;
}

export function hasModifier(declaration: ts.Declaration | undefined, flags: ts.ModifierFlags): boolean {
  return declaration !== undefined && (ts.getCombinedModifierFlags(declaration) & flags) !== 0;
}

export const isOptional = ({ flags }: ts.Symbol): boolean => (flags & ts.SymbolFlags.Optional) !== 0;

/** By name. Private ones are left out. */
export function propertiesOf(type: ts.Type, checker: ts.TypeChecker): Map<string, ts.Symbol> {
  const isVisible = ({ name, valueDeclaration }: ts.Symbol): boolean =>
    name !== 'prototype' && !name.startsWith('#') && !hasModifier(valueDeclaration, ts.ModifierFlags.Private);
  const visible = checker.getPropertiesOfType(type).filter(isVisible);
  return new Map(visible.map((property) => [property.name, property]));
}

/** The properties that hold one of some fixed texts, such as `type: 'notice'`. */
export function tagsOf(type: ts.Type, checker: ts.TypeChecker): Map<string, string[]> {
  const tags = new Map<string, string[]>();
  for (const [name, property] of propertiesOf(type, checker)) {
    const values = membersOf(checker.getTypeOfSymbol(property));
    if (values.every((each) => each.isStringLiteral()))
      tags.set(
        name,
        values.map(({ value }) => value),
      );
  }
  return tags;
}

/** Which of a tuple's elements are required, optional or a rest. Empty for any other type. */
export const tupleFormOf = ({ target }: ts.TypeReference): string =>
  `${(target as Partial<ts.TupleType>).elementFlags ?? ''}`;

export interface Parameter {
  name: string;
  type: ts.Type;
  isRequired: boolean;
  isRest: boolean;
}

export function parametersOf(signature: ts.Signature, checker: ts.TypeChecker): Parameter[] {
  return signature.parameters.map((symbol) => {
    const declaration = symbol.valueDeclaration as ts.ParameterDeclaration | undefined;
    const isRest = declaration?.dotDotDotToken !== undefined;
    const isRequired = !isRest && !declaration?.questionToken;
    return { name: symbol.name, type: checker.getTypeOfSymbol(symbol), isRequired, isRest };
  });
}

/** Its place in the list that declares it, which a new name does not change. */
export function positionOf(parameter: ts.Type): number {
  const [declaration] = parameter.getSymbol()?.declarations ?? [];
  if (!declaration || !ts.isTypeParameterDeclaration(declaration)) return -1;
  const owner = declaration.parent as ts.DeclarationWithTypeParameters;
  return ts.getEffectiveTypeParameterDeclarations(owner).indexOf(declaration);
}
