{# The renderer of a vector layer, for styles and projects alike. #}
{% macro symbol(name, shape, properties) %}
{% set type, class = {"Point": ("marker", "SimpleMarker"), "Line": ("line", "SimpleLine"), "Polygon": ("fill", "SimpleFill")}[shape] %}
<symbol name="{{ name }}" type="{{ type }}" alpha="1" clip_to_extent="1" force_rhr="0">
  <layer class="{{ class }}" enabled="1" locked="0" pass="0">
    <Option type="Map">
      {% for key, value in properties.items() %}
      <Option name="{{ key }}" type="QString" value="{{ value }}"/>
      {% endfor %}
    </Option>
  </layer>
</symbol>
{% endmacro %}

{% macro renderer(layer, stacked=false) %}
{% if layer.classes %}
{% set edges = layer.classes.edges %}
<renderer-v2 type="graduatedSymbol" attr="{{ layer.value }}" graduatedMethod="GraduatedColor" symbollevels="0" enableorderby="{{ stacked | int }}" forceraster="0">
  {% if stacked %}
  {# With the time slider off all periods are drawn, and the first should lie on top. #}
  <orderby><orderByClause asc="0" nullsFirst="0">"period"</orderByClause></orderby>
  {% endif %}
  <ranges>
    {% for label in layer.classes.labels %}
    <range symbol="{{ loop.index0 }}" lower="{{ edges[loop.index0] }}" upper="{{ edges[loop.index] }}" label="{{ label }}" render="true"/>
    {% endfor %}
  </ranges>
  <symbols>
    {% for colour in layer.classes.colours %}
    {{ symbol(loop.index0, layer.shape, dict({"color": colour, "outline_color": colour, "outline_width": 0, "joinstyle": "miter"}, **layer.symbol)) }}
    {% endfor %}
  </symbols>
</renderer-v2>
{% else %}
<renderer-v2 type="singleSymbol" symbollevels="0" enableorderby="0" forceraster="0">
  <symbols>
    {{ symbol(0, layer.shape, layer.symbol) }}
  </symbols>
</renderer-v2>
{% endif %}
{% endmacro %}
