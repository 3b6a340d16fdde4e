"""Judge a study's text as an editor does."""

import functools
import json
import re

import jsonschema
import yaml

from pypsa_largeloads.study.json_schema import json_schema


class Yaml12(yaml.SafeLoader):
    """Editors read YAML 1.2, in which 1e6 is a number."""


Yaml12.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+[eE][-+]?\d+$"), list("-+.0123456789")
)


@functools.cache
def validator():
    return jsonschema.Draft7Validator(json_schema())


def faults_of(text):
    values = json.loads(json.dumps(yaml.load(text, Yaml12)))
    return [f"{fault.json_path}: {fault.message}" for fault in validator().iter_errors(values)]
