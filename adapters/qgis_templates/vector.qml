{% from "qgis_templates/renderer.xml" import renderer %}
<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology">
{{ renderer(layer) }}
</qgis>
