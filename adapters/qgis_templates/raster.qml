<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="{{ band }}" opacity="1" alphaBand="-1" classificationMin="{{ classes.edges[0] }}" classificationMax="{{ classes.edges[-1] }}">
      <rastershader>
        <colorrampshader colorRampType="DISCRETE" classificationMode="2" clip="0" minimumValue="{{ classes.edges[0] }}" maximumValue="{{ classes.edges[-1] }}">
          {% for label in classes.labels %}
          <item value="{{ 'inf' if loop.last else classes.edges[loop.index] }}" color="{{ classes.colours[loop.index0] }}" alpha="255" label="{{ label }}"/>
          {% endfor %}
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
